package mux

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

const (
	port       = 7000
	testSecret = "0123456789abcdefghijklmnopqrstuv"
	timeout    = 500 * time.Millisecond
	// moment is enough for a few round trips, and too short for any timer.
	moment = 30 * time.Millisecond
)

var lan = memnet.Link{Delay: time.Millisecond}

// world is hosts on a network in memory, in virtual time.
type world struct {
	*testing.T
	net      *memnet.Network
	machines map[string]*memnet.Host
	sessions uint64
}

func inWorld(t *testing.T, link memnet.Link, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		test(&world{T: t, net: memnet.New(link), machines: map[string]*memnet.Host{}})
	})
}

func (w *world) machine(name string) *memnet.Host {
	if w.machines[name] == nil {
		w.machines[name] = w.net.AddHost()
	}
	return w.machines[name]
}

func (w *world) addr(name string) string { return w.machine(name).Addr(port) }

func (w *world) peers(ids ...string) map[string][]string {
	all := map[string][]string{}
	for _, id := range ids {
		all[id] = []string{w.addr(id)}
	}
	return all
}

// setLink changes the direction from a to b.
func (w *world) setLink(l memnet.Link) {
	w.net.SetLink(w.machine("a"), w.machine("b"), l)
}

func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// diary is the callbacks so far, as short texts.
type diary struct {
	t      testing.TB
	mu     sync.Mutex
	events []string
}

func (d *diary) add(format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.events = append(d.events, fmt.Sprintf(format, args...))
}

// take empties the diary.
func (d *diary) take() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := strings.Join(d.events, ", ")
	d.events = nil
	return all
}

func (d *diary) expect(want string) {
	d.t.Helper()
	if got := d.take(); got != want {
		d.t.Fatalf("got the events %q, want %q", got, want)
	}
}

type testHost struct {
	*Mux
	diary
	w       *world
	process *memnet.Process
}

// start runs a host on a machine. "a'" is another machine with the ID "a".
func (w *world) start(machine string, changes ...func(*Config)) *testHost {
	h := &testHost{w: w, diary: diary{t: w.T}, process: w.machine(machine).Start()}
	listener, err := h.process.Listen(port)
	testkit.Must(w, err)
	w.sessions++
	cfg := Config{
		Transport: transport.Config{
			Self: log.Member{ID: strings.TrimRight(machine, "'"), Incarnation: 1}, Session: w.sessions, Listener: listener, Dial: h.process.Dial,
		},
		FailureTimeout: timeout,
		Note:           func(from string, note []byte) { h.add("note %s %s", from, note) },
		Link:           func(host string, up bool) { h.add("link %s %v", host, up) },
		Fatal:          func(err error) { h.add("fatal: %v", err) },
	}
	for _, change := range changes {
		change(&cfg)
	}
	h.Mux = New(cfg)
	w.Cleanup(func() { testkit.Must(w, h.Close()) })
	return h
}

func (w *world) knowing(ids ...string) func(*Config) {
	return func(c *Config) { c.Transport.Peers = w.peers(ids...) }
}

// group is a Channel and its Receiver. A message is noted as its sender's ID and incarnation, and its slot.
type group struct {
	*Channel
	diary
	own log.Claim

	messages []log.Message
	located  []string
	arrivals int
	refusal  error
}

func (h *testHost) attach(name string, peers ...string) *group {
	return h.attachAs(name, log.Claim{Member: log.Member{Incarnation: 1}, Session: 1}, peers...)
}

func (h *testHost) attachAs(name string, own log.Claim, peers ...string) *group {
	own.Member.ID = h.id
	g := &group{diary: diary{t: h.w.T}, own: own}
	var err error
	g.Channel, err = h.Attach(name, own, g)
	testkit.Must(h.w, err)
	g.SetPeers(h.w.peers(peers...))
	return g
}

// pair starts the hosts a and b with a group that has been heard in both directions.
func (w *world) pair() (a, b *testHost, ga, gb *group) {
	a, b = w.start("a", w.knowing("b")), w.start("b", w.knowing("a"))
	w.pass(time.Second)
	a.take()
	b.take()
	ga, gb = a.attach("g", "b"), b.attach("g", "a")
	ga.say("b", beat(1))
	gb.say("a", beat(1))
	w.pass(time.Second)
	ga.expect("b/1:1")
	gb.expect("a/1:1")
	return a, b, ga, gb
}

func beat(slot uint64) *log.Message { return &log.Message{Kind: log.KindBeat, Slot: slot} }

func bulk(slot uint64, size int) *log.Message {
	return &log.Message{Kind: log.KindRound, Slot: slot, Data: pattern[slot%251:][:size]}
}

var pattern = func() []byte {
	b := make([]byte, 4<<20)
	for i := range b {
		b[i] = byte(i % 251)
	}
	return b
}()

func (g *group) say(to string, messages ...*log.Message) {
	for _, m := range messages {
		g.Send(to, m)
	}
	g.Flush()
}

func (g *group) locked(fn func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	fn()
}

func (g *group) received() (all []log.Message) {
	g.locked(func() { all = slices.Clone(g.messages) })
	return all
}

func (g *group) Receive(from log.Member, msgs []log.Message) {
	for _, m := range msgs {
		g.add("%s/%d:%d", from.ID, from.Incarnation, m.Slot)
		g.locked(func() { g.messages = append(g.messages, m) })
	}
}

func (g *group) Located(m log.Member, addr string) {
	g.locked(func() { g.located = append(g.located, fmt.Sprintf("%s/%d %s", m.ID, m.Incarnation, addr)) })
}

func (g *group) Down(id string)      { g.add("down %s", id) }
func (g *group) Up(id string)        { g.add("up %s", id) }
func (g *group) Arriving(log.Member) { g.locked(func() { g.arrivals++ }) }
func (g *group) Foreign(c log.Claim) { g.add("foreign %s %d", c.Member.ID, c.Cluster[0]) }

func (g *group) Refused(id string, err error) {
	g.locked(func() { g.refusal = err })
	if err == nil {
		g.add("accepted %s", id)
	} else {
		g.add("refused %s", id)
	}
}

func expectRefusal(t testing.TB, err error, parts ...string) {
	t.Helper()
	if !transport.IsRefusal(err) {
		t.Fatalf("got %v, want a refusal", err)
	}
	expectText(t, err.Error(), parts...)
}

func expectText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q lacks %q", text, part)
		}
	}
}
