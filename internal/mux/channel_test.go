package mux

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

func TestEachGroupGetsItsOwnMessagesWholeAndInOrder(t *testing.T) {
	for _, secret := range [][]byte{nil, []byte(testSecret)} {
		inWorld(t, lan, func(w *world) {
			secure := func(c *Config) { c.Transport.Secret = secret }
			a, b := w.start("a", secure), w.start("b", secure)
			sizes := []int{0, 1, 100, quantum - 100, quantum, quantum + 1, 3, 5 * quantum, 1 << 20, 0, 7}
			var receivers []*group
			for i := range 5 {
				receivers = append(receivers, b.attach(fmt.Sprint(i), "a"))
				g := a.attach(fmt.Sprint(i), "b")
				for j, size := range sizes {
					m := bulk(uint64(100*i+j), size)
					m.Body = pattern[:size%40_000]
					g.say("b", m)
				}
			}
			w.pass(time.Second)
			for i, g := range receivers {
				got := g.received()
				if len(got) != len(sizes) {
					w.Fatalf("group %d got %d messages, want %d", i, len(got), len(sizes))
				}
				for j, m := range got {
					if want := bulk(uint64(100*i+j), sizes[j]); m.Slot != want.Slot || !bytes.Equal(m.Data, want.Data) || !bytes.Equal(m.Body, pattern[:sizes[j]%40_000]) {
						w.Fatalf("message %d of group %d has slot %d and %d bytes, or wrong ones", j, i, m.Slot, len(m.Data))
					}
				}
				if want := []string{"a/1 " + w.addr("a")}; !slices.Equal(g.located, want) {
					w.Fatalf("located %q, want %q", g.located, want)
				}
			}
		})
	}
}

func TestALoneMessageWaitsForNoTimer(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		for _, m := range []*log.Message{beat(2), bulk(2, 100)} {
			ga.say("b", m)
			w.pass(lan.Delay)
			gb.expect("a/1:2")
		}
	})
}

func TestAGroupThatClosesIsDownAndItsNextStartIsUp(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b, ga, gb := w.pair()
		other := b.attach("other", "a")
		ga.Send("b", beat(2))
		testkit.Must(w, ga.Close())
		ga.say("b", beat(3))
		w.pass(moment)
		gb.expect("a/1:2, down a")

		next := a.attachAs("g", log.Claim{Member: log.Member{Incarnation: 2}})
		w.pass(moment)
		gb.expect("up a")
		gb.say("a", beat(4))
		next.say("b", beat(5))
		w.pass(moment)
		next.expect("b/1:4")
		gb.expect("a/2:5")
		ga.expect("")
		other.expect("")
	})
}

func TestAGroupThatIsNotThereIsDownUntilItIsAttached(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b, _, _ := w.pair()
		g := a.attach("late", "b")
		g.say("b", bulk(1, 10))
		w.pass(moment)
		g.expect("down b")
		g.say("b", beat(2))
		w.pass(moment)
		g.expect("")

		late := b.attach("late")
		w.pass(moment)
		g.expect("up b")
		g.say("b", beat(3), bulk(3, 10))
		w.pass(moment)
		late.expect("a/1:3, a/1:3")
		testkit.Must(w, late.Close()) // it has neither named a nor spoken
		w.pass(moment)
		g.expect("down b")
	})
}

func TestAMessageThatTheCloseOvertakesIsFollowedByAnotherDown(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		w.setLink(memnet.Link{CutLanes: memnet.Bulk})
		ga.say("b", bulk(2, 10))
		testkit.Must(w, ga.Close())
		w.pass(moment)
		w.setLink(lan)
		w.pass(moment)
		gb.expect("down a, a/1:2, down a")
	})
}

func TestNoMessageTravelsUnderAnotherStart(t *testing.T) {
	second := log.Claim{Member: log.Member{ID: "a", Incarnation: 2}, Session: 1}
	for name, restart := range map[string]func(*testHost, *group) *group{
		"SetClaim": func(_ *testHost, g *group) *group { g.SetClaim(second); return g },
		"Attach":   func(h *testHost, g *group) *group { _ = g.Close(); return h.attachAs("g", second, "b") },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, lan, func(w *world) {
				a, _, ga, gb := w.pair()
				// One message is in the socket, one is half sent, and one is queued.
				w.setLink(memnet.Link{CutLanes: memnet.Bulk})
				ga.say("b", bulk(2, 10), bulk(3, 2<<20), bulk(4, 10))
				w.pass(moment)
				next := restart(a, ga)
				next.say("b", beat(5), bulk(6, 1<<20))
				w.pass(moment)
				w.setLink(lan)
				w.pass(timeout)
				if got := strings.Replace(gb.take(), "up a, ", "", 1); got != "down a, a/2:5, a/2:6" {
					w.Fatalf("got %q", got)
				}
				if last := gb.located[len(gb.located)-1]; last != "a/2 "+w.addr("a") {
					w.Fatalf("last located %q", last)
				}
			})
		})
	}
}

func TestASilentNewStartIsNoticed(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		ga.own.Founders = 7
		ga.SetClaim(ga.own)
		w.pass(moment)
		gb.expect("")
		ga.own.Session++
		ga.SetClaim(ga.own)
		w.pass(moment)
		gb.expect("down a, up a")
	})
}

func TestNothingPassesBetweenTwoClustersOfOneName(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		ga.own.Cluster, gb.own.Cluster = log.ClusterID{1}, log.ClusterID{2}
		ga.SetClaim(ga.own)
		ga.say("b", beat(2))
		w.pass(moment)
		gb.expect("a/1:2")

		gb.SetClaim(gb.own)
		for range 3 {
			ga.say("b", beat(3))
			w.pass(moment)
		}
		gb.expect("foreign a 1")
		ga.expect("refused b, down b")
		expectRefusal(w, ga.refusal, "different clusters", `"g"`, ga.own.Cluster.String(), gb.own.Cluster.String())
		_, err := ga.DiscoverClaim(w.Context(), w.addr("b"))
		expectRefusal(w, err, "different clusters")

		gb.own.Cluster = log.ClusterID{}
		gb.SetClaim(gb.own)
		w.pass(moment)
		ga.expect("accepted b, up b")
		ga.say("b", beat(4))
		w.pass(moment)
		gb.expect("a/1:4")
	})
}

func TestAGroupTalksToNoReleaseThatLacksItsVersion(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		_, _, ga, gb := w.pair()
		gb.own.Protocol = 99
		gb.SetClaim(gb.own)
		ga.say("b", beat(2))
		gb.say("a", beat(2))
		w.pass(moment)
		ga.expect("refused b, down b")
		gb.expect("refused a, down a")
		expectRefusal(w, ga.refusal, "no common protocol version", "99")
		_, err := ga.DiscoverClaim(w.Context(), w.addr("b"))
		expectRefusal(w, err, "no common protocol version")
	})
}

func TestScreenDecidesWhoIsHeard(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		asked := &diary{t: w.T}
		a, b := w.start("a"), w.start("b", func(c *Config) {
			c.Screen = func(group string, from log.Claim, attached bool) bool {
				asked.add("%s %s %d %v", group, from.Member.ID, from.Session, attached)
				return from.Session > 1
			}
		})
		ga, gb, nobody := a.attach("g", "b"), b.attach("g", "a"), a.attach("x", "b")
		for range 3 {
			ga.say("b", beat(1))
			nobody.say("b", beat(1))
			w.pass(moment)
		}
		asked.expect("g a 1 true, x a 1 false")
		ga.expect("down b")
		gb.expect("")
		w.pass(timeout)
		nobody.say("b", beat(1))
		w.pass(moment)
		asked.expect("x a 1 false")

		ga.own.Session = 2
		ga.SetClaim(ga.own)
		for range 2 {
			ga.say("b", beat(2))
			w.pass(moment)
		}
		asked.expect("g a 2 true")
		expectText(w, gb.take(), "a/1:2, a/1:2")
		ga.expect("down b, up b") // the new start is told what the last knew
	})
}

func TestDiscoveryFindsTheClaimOfTheGroup(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b := w.start("a"), w.start("b")
		g := a.attach("g")
		_, err := g.DiscoverClaim(w.Context(), w.addr("b"))
		if !errors.Is(err, ErrNotOpen) || transport.IsRefusal(err) {
			w.Fatalf("got %v", err)
		}
		expectText(w, err.Error(), `group "g" on host "b"`)

		want := b.attachAs("g", log.Claim{Member: log.Member{Incarnation: 5}, Session: 6, Cluster: log.ClusterID{7}, Founders: 8}).own
		want.Protocol, want.Addr = 2, w.addr("b")
		if got, err := g.DiscoverClaim(w.Context(), w.addr("b")); err != nil || got != want {
			w.Fatalf("got %+v and %v, want %+v", got, err, want)
		}
		if got, err := g.DiscoverClaim(w.Context(), w.addr("a")); err != nil || got.Member != g.own.Member {
			w.Fatalf("at its own address it found %+v and %v", got, err)
		}
	})
}

func TestAttachRefusesWhatItCannotCarry(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a := w.start("a")
		refused := func(name, id, why string) {
			_, err := a.Attach(name, log.Claim{Member: log.Member{ID: id}}, &group{})
			expectText(w, fmt.Sprint(err), why)
		}
		refused("", "a", "1 and 255")
		refused(strings.Repeat("x", MaxName+1), "a", "1 and 255")
		refused("g", "b", `its host is "a"`)
		for i := range MaxGroups {
			_, err := a.Attach(fmt.Sprint(i), log.Claim{Member: log.Member{ID: "a"}}, nil)
			testkit.Must(w, err)
		}
		refused("0", "a", "open already")
		refused("g", "a", "65536 groups")
		testkit.Must(w, a.Close())
		refused("g", "a", "closed")
	})
}
