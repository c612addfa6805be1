package mux

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

var seeds = flag.Int("seeds", 20, "how many random runs of faults to make")

// seat is a group on a host.
type seat struct{ host, group string }

// storm is a run of random faults. It numbers all that happens, in order.
type storm struct {
	*world
	hosts  map[string]*testHost
	voices map[seat]*voice

	mu        sync.Mutex
	now       uint64
	delivered map[uint64]bool
}

// voice is one attachment of a group. A message has the time of its sending as its
// Slot, its sender's incarnation as its Session, and its group's name as its Body.
type voice struct {
	*Channel
	Receiver // the callbacks that are not expected
	storm    *storm
	own      log.Claim
	// sent has the peer of each urgent message of the present start.
	sent map[uint64]string

	// storm.mu guards these times.
	heard, down, up map[string]uint64
	latest          map[[2]uint64]uint64
	speaker         map[string]log.Incarnation
}

func (s *storm) at(fn func(now uint64)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now++
	fn(s.now)
}

func (v *voice) Receive(from log.Member, msgs []log.Message) {
	v.storm.at(func(now uint64) {
		if v.speaker[from.ID] != from.Incarnation && v.heard[from.ID] > v.down[from.ID] {
			v.storm.Errorf("a new start of %s speaks with no Down before it", from.ID)
		}
		v.heard[from.ID], v.speaker[from.ID] = now, from.Incarnation
		for _, m := range msgs {
			lane := [2]uint64{m.Session, uint64(m.Kind)}
			if m.Session != uint64(from.Incarnation) || string(m.Body) != v.name || m.Slot <= v.latest[lane] {
				v.storm.Errorf("group %s got message %d of group %s and start %d, from %v and after %d", v.name, m.Slot, m.Body, m.Session, from, v.latest[lane])
			}
			v.latest[lane], v.storm.delivered[m.Slot] = m.Slot, true
		}
	})
}

func (v *voice) Down(id string)           { v.storm.at(func(now uint64) { v.down[id] = now }) }
func (v *voice) Up(id string)             { v.storm.at(func(now uint64) { v.up[id] = now }) }
func (*voice) Located(log.Member, string) {}
func (*voice) Arriving(log.Member)        {}
func (*voice) Refused(string, error)      {}

func (v *voice) renew() {
	v.storm.at(func(now uint64) { v.own.Member.Incarnation, v.sent = log.Incarnation(now), map[uint64]string{} })
}

func (s *storm) open(at seat) {
	v := &voice{
		storm: s, own: log.Claim{Member: log.Member{ID: at.host}}, latest: map[[2]uint64]uint64{}, speaker: map[string]log.Incarnation{},
		heard: map[string]uint64{}, down: map[string]uint64{}, up: map[string]uint64{},
	}
	v.renew()
	s.mu.Lock() // callbacks read v.Channel
	c, err := s.hosts[at.host].Attach(at.group, v.own, v)
	v.Channel = c
	s.mu.Unlock()
	testkit.Must(s, err)
	v.SetPeers(s.peers("a", "b", "c"))
	s.voices[at] = v
}

func (s *storm) step(r *rand.Rand) {
	order := r.Perm(3)
	here, there := "abc"[order[0]:][:1], "abc"[order[1]:][:1]
	at := seat{here, fmt.Sprint(r.IntN(2))}
	switch v, n := s.voices[at], r.IntN(100); {
	case n < 20:
		s.pass(time.Duration(r.IntN(1<<r.IntN(11))) * time.Millisecond)
	case n < 28:
		links := []memnet.Link{lan, lan, lan, lan, {Cut: true}, {CutLanes: memnet.Urgent}, {CutLanes: memnet.Bulk, PassHandshakes: true}, {Rate: 1 << 20}}
		s.net.SetLink(s.machine(here), s.machine(there), links[r.IntN(len(links))])
	case n < 29:
		s.net.Reset(s.machine(here), s.machine(there))
	case n < 30:
		s.machine(here).Vanish()
		testkit.Must(s, s.hosts[here].Close())
		s.hosts[here] = s.start(here, func(c *Config) { c.Link = nil })
		delete(s.voices, seat{here, "0"})
		delete(s.voices, seat{here, "1"})
	case v == nil:
		s.open(at)
	case n < 38:
		testkit.Must(s, v.Close())
		delete(s.voices, at)
	case n < 41:
		v.renew()
		v.SetClaim(v.own)
	default:
		m := beat(0)
		if r.IntN(2) == 0 {
			m = bulk(0, r.IntN(1<<r.IntN(19)))
		}
		s.at(func(now uint64) { m.Slot, m.Session, m.Body = now, uint64(v.own.Member.Incarnation), []byte(at.group) })
		if m.Urgent() {
			v.sent[m.Slot] = there
		}
		v.Send(there, m)
		v.Flush()
	}
}

func TestNoGroupIsLeftInTheDarkWhateverFails(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inWorld(t, lan, func(w *world) { weather(w, rand.New(rand.NewPCG(uint64(seed), 0))) })
		})
	}
}

func weather(w *world, r *rand.Rand) {
	s := &storm{world: w, hosts: map[string]*testHost{}, voices: map[seat]*voice{}, delivered: map[uint64]bool{}}
	for _, id := range []string{"a", "b", "c"} {
		s.hosts[id] = w.start(id, w.knowing("a", "b", "c"))
	}
	for range 20 + r.IntN(300) {
		s.step(r)
	}
	for _, from := range w.machines {
		for _, to := range w.machines {
			w.net.SetLink(from, to, lan)
		}
	}
	w.pass(12 * time.Second)
	var closed []seat
	s.at(func(uint64) {
		for id := range s.hosts {
			for _, group := range []string{"0", "1"} {
				if s.voices[seat{id, group}] == nil {
					closed = append(closed, seat{id, group})
				}
			}
		}
		for _, gone := range closed {
			for at, v := range s.voices {
				if at.group == gone.group && v.heard[gone.host] > v.down[gone.host] {
					w.Errorf("%v was not told that %v has gone", at, gone)
				}
			}
		}
	})
	for _, at := range closed {
		s.open(at)
	}
	w.pass(time.Second)
	s.at(func(uint64) {
		for at, v := range s.voices {
			for when, to := range v.sent {
				if !s.delivered[when] && (v.down[to] == 0 || v.up[to] < when) {
					w.Errorf("%v was not told that message %d to %s is lost: Down at %d, Up at %d", at, when, to, v.down[to], v.up[to])
				}
			}
		}
	})
}
