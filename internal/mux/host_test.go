package mux

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// noticed is when a silent host must have been found out.
const noticed = timeout + 2*timeout/failureTicks

func TestAFailedHostIsDownForItsPeersOnlyAndUpOnItsReturn(t *testing.T) {
	for name, c := range map[string]struct {
		fail   func(*testHost)
		within time.Duration
	}{
		"killed":   {func(b *testHost) { b.process.Kill() }, moment},
		"vanished": {func(b *testHost) { b.w.machine("b").Vanish() }, noticed},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, lan, func(w *world) {
				a, b, ga, _ := w.pair()
				unconcerned := a.attach("other")
				c.fail(b)
				w.pass(c.within)
				ga.expect("down b")
				a.expect("link b false")
				late := a.attach("late", "b")
				w.pass(0)
				late.expect("down b")
				w.pass(10 * time.Second)
				ga.expect("")

				w.start("b").attach("g")
				w.pass(2 * time.Second)
				ga.expect("up b")
				late.expect("up b")
				a.expect("link b true")
				unconcerned.expect("")
			})
		})
	}
}

func TestAHostThatWasNeverThereIsDown(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		g := w.start("a").attach("g", "b")
		g.SetPeers(map[string][]string{"b": {w.addr("b")}, "hangs": {"10.9.9.9:1"}, "nowhere": nil})
		w.pass(noticed)
		expectText(w, g.take(), "down b", "down hangs", "down nowhere")
		w.start("b")
		w.pass(time.Second)
		g.expect("up b")
	})
}

func TestALinkThatWorksOneWayIsDownAtBothEnds(t *testing.T) {
	for name, c := range map[string]struct {
		cut    memnet.Link
		within time.Duration
	}{
		"all":    {memnet.Link{Cut: true}, noticed},
		"urgent": {memnet.Link{CutLanes: memnet.Urgent}, noticed},
		"bulk":   {memnet.Link{CutLanes: memnet.Bulk}, 9 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, lan, func(w *world) {
				_, _, ga, gb := w.pair()
				w.setLink(c.cut)
				if name == "bulk" {
					ga.say("b", bulk(2, 10))
				}
				w.pass(c.within)
				ga.expect("down b")
				if name != "bulk" {
					gb.expect("down a")
					gb.say("a", beat(2))
					w.pass(moment)
					ga.expect("b/1:2")
				}
				w.pass(20 * time.Second)
				if got := ga.take(); strings.Contains(got, "up") {
					w.Fatalf("got %q", got)
				}
				w.setLink(lan)
				w.pass(5 * time.Second)
				for _, g := range []*group{ga, gb} {
					if got := g.take(); !strings.HasSuffix(got, "up a") && !strings.HasSuffix(got, "up b") {
						w.Fatalf("got %q", got)
					}
				}
			})
		})
	}
}

func TestAHostThatIsHeardWhileDownIsDownAgainWhenItDies(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		w.setLink(memnet.Link{CutLanes: memnet.Urgent})
		w.pass(noticed)
		gb.say("a", beat(2))
		w.pass(moment)
		w.machine("b").Vanish()
		w.pass(noticed)
		ga.expect("down b, b/1:2, down b")
	})
}

func TestABrokenConnectionIsDownAndThenUp(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, _, ga, gb := w.pair()
		w.net.Reset(w.machine("a"), w.machine("b"))
		w.pass(moment)
		ga.expect("down b, up b")
		gb.expect("down a, up a")
		a.expect("link b false, link b true")
		ga.say("b", beat(2), bulk(2, 10))
		w.pass(moment)
		gb.expect("a/1:2, a/1:2")
	})
}

func TestAShortSilenceIsNoFailure(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		w.setLink(memnet.Link{Cut: true})
		ga.say("b", beat(2))
		w.pass(timeout - timeout/failureTicks - moment)
		w.setLink(lan)
		w.pass(time.Minute)
		ga.expect("")
		gb.expect("a/1:2")
	})
}

func TestHostsWithDifferentTimeoutsStayUp(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a := w.start("a", w.knowing("b"))
		b := w.start("b", w.knowing("a"), func(c *Config) { c.FailureTimeout = 6 * timeout })
		w.pass(30 * timeout)
		a.expect("link b true")
		b.expect("link a true")
	})
}

func TestIdleGroupsAddNoTraffic(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b, _, _ := w.pair()
		idle := func() int64 {
			w.pass(5 * time.Second)
			before := w.net.Carried(w.machine("a"), w.machine("b"))
			w.pass(10 * time.Second)
			return w.net.Carried(w.machine("a"), w.machine("b")) - before
		}
		one := idle()
		for i := range 100 {
			b.attach(fmt.Sprint(i), "a")
			a.attach(fmt.Sprint(i), "b").say("b", beat(1))
		}
		if many := idle(); many > one+16 || one > 4000 {
			w.Fatalf("%d bytes in ten seconds with one group, and %d with many", one, many)
		}
	})
}

func TestAHostIsDialledWhereAnyGroupSaysAndOnlyWhileOneNamesIt(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b := w.start("a"), w.start("b")
		wrong, right, guest := a.attach("wrong"), a.attach("right"), b.attach("right")
		wrong.SetPeers(map[string][]string{"b": {w.addr("c")}})
		w.pass(time.Second)
		right.SetPeers(w.peers("b"))
		w.pass(time.Second)
		wrong.expect("down b, up b")
		guest.say("a", bulk(1, 10))
		a.Tell("b", []byte("hello"))
		w.pass(moment)
		right.expect("down b, up b, b/1:1")
		b.expect("link a true, note a hello")
		if all := b.Hosts(); len(all) != 1 || all[0].ID != "a" || all[0].Addr != w.addr("a") || !all[0].Up || time.Since(all[0].LastHeard) > timeout {
			w.Fatalf("b knows %+v", all)
		}

		testkit.Must(w, right.Close())
		w.pass(2 * time.Minute)
		wrong.expect("")
		wrong.SetPeers(nil)
		w.pass(2 * time.Minute)
		if left := len(a.Hosts()) + len(b.Hosts()) + len(wrong.allRoutes()) + len(guest.allRoutes()); left > 0 {
			w.Fatalf("a still knows %+v, and b %+v", a.Hosts(), b.Hosts())
		}
		wrong.expect("")
	})
}

func TestAHostAndALoneNodeRefuseEachOther(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		process := w.machine("b").Start()
		listener, err := process.Listen(port)
		testkit.Must(w, err)
		lone := transport.New(transport.Config{Self: log.Member{ID: "b"}, Listener: listener, Dial: process.Dial})
		a := w.start("a")
		g := a.attach("g", "b")
		w.pass(5 * time.Second)
		const why = `"a" is a host of many groups and "b" is a lone node`
		if got := g.take(); got != "down b, refused b" && got != "refused b, down b" {
			w.Fatalf("got %q", got)
		}
		expectRefusal(w, g.refusal, why)
		expectRefusal(w, a.Hosts()[0].Refusal, why)
		_, err = g.DiscoverClaim(w.Context(), w.addr("b"))
		expectRefusal(w, err, why)
		_, err = lone.Discover(w.Context(), w.addr("a"))
		expectRefusal(w, err, why)

		testkit.Must(w, lone.Close())
		w.start("b")
		w.pass(time.Second)
		g.expect("accepted b, up b")
	})
}

func TestASecondProcessNeverDisplacesARunningHost(t *testing.T) {
	for incarnation, advice := range map[log.Incarnation]string{1: "copies of each other", 2: "another ID"} {
		inWorld(t, lan, func(w *world) {
			a, b, ga, gb := w.pair()
			second := w.start("b'", w.knowing("a"), func(c *Config) { c.Transport.Self.Incarnation = incarnation })
			second.attach("g", "a").say("a", beat(9))
			w.pass(2 * timeout)
			expectText(w, second.take(), `fatal: another host with the ID "b" is running`, advice)
			w.pass(10 * time.Second)
			gb.say("a", beat(2))
			w.pass(moment)
			ga.expect("b/1:2")
			for _, h := range []*testHost{a, b, second} {
				h.expect("")
			}
		})
	}
}

func TestTheSuccessorOfAVanishedHostGetsIn(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, _ := w.pair()
		w.machine("b").Vanish()
		next := w.start("b'", w.knowing("a"))
		g := next.attachAs("g", log.Claim{Member: log.Member{Incarnation: 2}}, "a")
		w.pass(3*timeout + moment)
		next.expect("link a true")
		g.say("a", beat(2))
		w.pass(moment)
		expectText(w, ga.take(), "down b, up b", "b/2:2")
	})
}

func TestOfTwoProcessesThatAreEachHeardOnlyTheLaterGivesWay(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		w.start("a")
		w.start("c")
		first := w.start("b", w.knowing("a"))
		w.pass(time.Second)
		second := w.start("b'", w.knowing("c"))
		w.pass(time.Second)
		first.attach("g", "c")
		w.pass(5 * time.Second)
		first.expect("link a true")
		second.attach("g", "a")
		w.pass(5 * time.Second)
		expectText(w, second.take(), "fatal")
	})
}

func TestAHostThatSaysItIsShortOfCPUMayBeSilentForLonger(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, _, _, gb := w.pair()
		for range 6 {
			a.late.Store(int64(timeout))
			w.pass(moment)
		}
		w.setLink(memnet.Link{CutLanes: memnet.Urgent})
		w.pass(3 * timeout)
		gb.expect("")
		w.pass(3 * timeout)
		gb.expect("down a")
	})
}
