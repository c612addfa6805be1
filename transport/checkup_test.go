package transport

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/log"
)

// sendBeats has n send heartbeats, which nobody records, until the test ends.
func (n *node) sendBeats(t *testing.T, to string) {
	go func() {
		for ok := true; ok; ok = sleep(t.Context(), 150*time.Millisecond) {
			n.post(to, beat(0))
		}
	}()
}

func ignoreBeats(c *Config, _ *timing) {
	receive := c.Receive
	c.Down = nil
	c.Receive = func(from log.Member, msgs []log.Message) {
		if !msgs[0].Urgent() {
			receive(from, msgs)
		}
	}
}

func advertise(addr string) option { return func(c *Config, _ *timing) { c.Advertise = addr } }

// expectBulk requires that the bulk lane, idle so far, carries a message at once.
func expectBulk(t *testing.T, from, to *node) {
	t.Helper()
	from.post(to.cfg.Self.ID, batch(1, 1))
	if time.Sleep(50 * time.Millisecond); len(to.events) == 0 {
		t.Fatalf("the bulk lane is dead:\n%s", from.logs)
	}
	to.expect(t, 1)
}

func TestLanesFollowANodeWhoseHostVanished(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		session      uint64
		named, mute  bool
		away, within time.Duration
	}{
		"new address":                        {session: 1, away: 2000 * ms, within: 100 * ms},
		"new address, at once":               {session: 1, within: 1400 * ms},
		"new address, much later":            {session: 1, away: time.Minute, within: 100 * ms},
		"new address, no sessions":           {within: 100 * ms},
		"same name":                          {session: 1, named: true, away: 2000 * ms, within: 100 * ms},
		"same name, much later":              {session: 1, named: true, away: time.Minute, within: 100 * ms},
		"same name, no sessions":             {named: true, within: 100 * ms},
		"same name, not dialling":            {session: 1, named: true, mute: true, within: 1400 * ms},
		"same name, not dialling, later":     {session: 1, named: true, mute: true, away: 2000 * ms, within: 600 * ms},
		"same name, not dialling or session": {named: true, mute: true, within: 2000 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newFakeNet(t, 5*ms, 0)
				startB := func(ip string, s uint64, others peers) (*fakeHost, *node) {
					h, addr := n.host(ip), ip
					if c.named {
						addr = "b.example:1"
						n.name(addr, h)
					}
					b := h.start("b", others, session(s), advertise(addr), ignoreBeats)
					b.sendBeats(t, "a")
					return h, b
				}
				a := n.host("192.0.2.1:1").start("a", peers{"b": nil}, session(1), ignoreBeats)
				a.sendBeats(t, "b")
				others := peers{"a": {"192.0.2.1:1"}}
				old, _ := startB("192.0.2.2:1", c.session, others)
				time.Sleep(5 * time.Second)

				old.vanished.Store(true)
				time.Sleep(c.away)
				if c.mute {
					others = nil
				}
				_, b := startB("192.0.2.3:1", 2*c.session, others)
				time.Sleep(c.within)
				expectBulk(t, a, b)
			})
		})
	}
}

func TestNodesWithSeveralIPsDoNotChaseEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newFakeNet(t, 5*time.Millisecond, 0)
		n.pooled = true
		a, b := startBusyPair(t, n, session(0))
		a.peer("b").hangUp()
		time.Sleep(time.Minute)
		if got := strings.Count(b.logs.String(), "connected to"); got != 1 {
			t.Fatalf("b connected %d times", got)
		}
		expectBulk(t, a, b)
	})
}

// startBusyPair starts a and b on n, with heartbeats from a only.
func startBusyPair(t *testing.T, n *fakeNet, options ...option) (a, b *node) {
	options = append([]option{session(1), ignoreBeats}, options...)
	a = n.host("a:1").start("a", peers{"b": {"b:1"}}, options...)
	b = n.host("b:1").start("b", peers{"a": {"a:1"}}, options...)
	a.sendBeats(t, "b")
	time.Sleep(20 * time.Second)
	return a, b
}

func TestDeadLanesToALiveNodeAreRedialled(t *testing.T) {
	for name, c := range map[string]struct {
		heard  bool
		within time.Duration
	}{"it falls silent": {true, 2 * time.Second}, "a sibling stalls": {false, 10 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newFakeNet(t, 5*time.Millisecond, 0)
				a, b := startBusyPair(t, n)
				if c.heard {
					b.sendBeats(t, "a")
				}
				time.Sleep(time.Second)
				n.forgotten.Add(1)
				time.Sleep(c.within)
				expectBulk(t, a, b)
			})
		})
	}
}

func TestACheckupSparesLanesThatWork(t *testing.T) {
	for name, c := range map[string]struct {
		delay, blocked time.Duration
		rate           int
	}{
		"64 kbit/s":          {rate: 8000},
		"a long round trip":  {delay: time.Second},
		"a blocked receiver": {blocked: 3500 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n, from := newFakeNet(t, c.delay, c.rate), time.Now().Add(20*time.Second)
				a, b := startBusyPair(t, n, func(cfg *Config, _ *timing) {
					receive := cfg.Receive
					cfg.Secret = make([]byte, 16)
					cfg.Receive = func(m log.Member, msgs []log.Message) {
						if m.ID == "a" && !time.Now().Before(from) {
							time.Sleep(time.Until(from.Add(c.blocked)))
						}
						receive(m, msgs)
					}
				})
				a.post("b", batch(1, 1))
				time.Sleep(100 * time.Millisecond)
				a.post("b", batch(2, 2<<20))
				for range 100 {
					b.post("a", beat(0)) // the silence after each causes a checkup
					time.Sleep(3 * time.Second)
				}
				b.expect(t, 1)
				b.expect(t, 2)
				if logs := a.logs.String(); strings.Count(logs, "connected to") != 1 || strings.Contains(logs, "dropped") {
					t.Fatalf("a lane was redialled:\n%s", logs)
				}
			})
		})
	}
}
