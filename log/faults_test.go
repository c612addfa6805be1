package log_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func (c *cluster) campaigns() (total uint64) {
	c.each(func(n *node) { total += n.Status().Counts.Campaigns })
	return total
}

func TestWritesAndReadsGoOnEverywhereWithoutAStormWhenLinksAreCut(t *testing.T) {
	for name, cut := range map[string]func(from, to string) bool{
		"coordinator and one follower": func(from, to string) bool { return from+to == "ab" || from+to == "ba" },
		"from the coordinator":         func(from, to string) bool { return from+to == "ab" },
		"to the coordinator":           func(from, to string) bool { return from+to == "ba" },
		"all but a hub's":              func(from, to string) bool { return from != "d" && to != "d" },
	} {
		t.Run(name, func(t *testing.T) {
			forEachAlgorithm(t, func(t *testing.T, c *cluster) {
				before := c.campaigns()
				c.drop = func(from, to string, _ *log.Message) bool { return cut(from, to) }
				c.tick(40)
				var want []string
				c.each(func(n *node) {
					c.propose(n.id, n.id)
					want = append(want, n.id)
					n.Read()
					c.tickUntil(n.id+" is served", 20, func() bool { return len(n.reads) == 1 && len(n.applied) == len(want) })
				})
				c.tick(200)
				if c.wantAllApplied(want...); c.campaigns()-before > 1 {
					t.Errorf("there were %d elections", c.campaigns()-before)
				}
			})
		})
	}
}

// A tick is 50 ms by default, so 60 are three seconds.
func TestWritesResumeWithinSixtyTicksOfTheCoordinatorsDiskStalling(t *testing.T) {
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		c.node("a").diskStalled = true
		c.propose("b", "x")
		c.propose("b", "y")
		c.tickUntil("both have committed", 60, func() bool { return len(c.node("b").applied) == 2 })
		c.wantCoordinator("b", "b", "c", "d")
	})
}

func TestSlowDisksEverywhereCauseNoElection(t *testing.T) {
	c := running(t, "lastvoting", 3)
	before := c.campaigns()
	c.each(func(n *node) { n.diskStalled = true })
	c.propose("b", "x")
	c.tick(100)
	c.each(func(n *node) { n.diskStalled = false })
	c.tick(2)
	if c.wantAllApplied("x"); c.campaigns() != before {
		t.Errorf("there were %d elections", c.campaigns()-before)
	}
}

func TestAJoinIsWholeOrAbsentWhereverTheCoordinatorDies(t *testing.T) {
	for delivered := 0; ; delivered += 7 {
		c := running(t, "lastvoting", 3)
		c.add("d")
		c.start("d")
		left := delivered
		c.drop = func(from, to string, _ *log.Message) bool {
			if from != "a" && to != "a" {
				return false
			}
			left--
			return left < 0
		}
		c.tick(8)
		c.crash("a")
		c.tick(60)
		places := c.node("b").Status().Configuration.Places
		c.each(func(n *node) {
			if st := n.Status(); !slices.Equal(st.Configuration.Places, places) || len(places) != 4 || places[3].Role != log.Voter {
				t.Fatalf("with %d messages delivered, %s has %+v and b has %+v", delivered, n.id, st.Configuration, places)
			}
		})
		c.propose("d", "x")
		if c.wantAllApplied("x"); left > 0 {
			return
		}
	}
}

func TestAnOldCopyOfADirectoryIsNoticedEvenAfterItsPeersRestart(t *testing.T) {
	for name, clock := range map[string]uint64{"later": 2000, "the same": 1000, "earlier": 500} {
		t.Run("with the clock "+name, func(t *testing.T) {
			c := running(t, "lastvoting", 3)
			stored, err := c.node("c").store.Load()
			c.must(err)
			old := &storage.Memory{}
			c.must(old.Write(&log.Write{Number: stored.Writes, Identity: &stored.Identity, Promise: &stored.Promise}))
			c.clock = 1000
			c.start("c")
			c.write("a", 30)
			c.crash("a", "b", "c")
			c.start("a")
			c.node("c").store, c.clock = old, clock
			c.start("c")
			c.tick(2)
			if err := c.node("c").err; !errors.Is(err, log.ErrRolledBack) {
				t.Fatalf("c went on, or stopped with %v", err)
			}
			c.wantCoordinator("", "a")
		})
	}
}

func TestACoordinatorWhoseStateMachineIsStuckGivesWay(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.node("a").fsmStalled = true
	b, taken := c.node("b"), 0
	for ; b.CanPropose(); taken++ {
		c.propose("b", "x")
	}
	c.tickUntil("all have committed", 60, func() bool { return len(b.applied) == taken })
}

func TestARemovalEndsOnlyWhenTheOthersCanGoOn(t *testing.T) {
	c := running(t, "lastvoting", 2)
	c.drop = func(from, _ string, m *log.Message) bool { // the last decision of the epoch
		return from == "a" && (m.Kind == log.KindDecided || (m.Kind == log.KindRound && m.Slot == 65 && m.Round%4 == 3))
	}
	a := c.node("a")
	a.Request(log.Request{Kind: log.Remove, Name: "a"})
	if c.tick(5); len(a.outcomes) > 0 || a.Status().Epoch != 2 {
		t.Fatalf("in epoch %d, the outcomes are %v", a.Status().Epoch, a.outcomes)
	}
	c.drop = nil
	c.tickUntil("a may go", 40, func() bool { return len(a.outcomes) > 0 || a.err != nil })
	c.crash("a")
	c.tick(20)
	c.propose("b", "x")
	c.wantAllApplied("x")
}

func TestAnApplicantThatNoConfigurationCouldHoldIsIgnored(t *testing.T) {
	c := running(t, "lastvoting", 3)
	for _, m := range []log.Member{{ID: "x"}, {ID: strings.Repeat("x", log.MaxID+1), Incarnation: 9}} {
		c.nodes = append(c.nodes, &node{id: m.ID})
		c.node("a").Receive(m, &log.Message{Kind: log.KindJoin, Application: &log.Application{Known: 1, Role: log.NonVoter}})
	}
	c.propose("b", "x")
	c.wantAllApplied("x")
}

func TestAWildWishCostsOneWindowOfNoOps(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.node("a").Receive(c.node("b").Status().Self, &log.Message{Kind: log.KindBeat, Life: c.life("b"), Epoch: 1, Beat: &log.Beat{You: true, Wanted: 5000}})
	c.tick(5)
	if got := c.node("a").Status().Decided; got != 64 {
		t.Errorf("%d slots were filled", got)
	}
}

func TestAReadIsNotServedFromAnEpochThatHasEnded(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.add("d")
	c.add("e")
	c.start("d", "e")
	c.tick(30)
	c.isolate("e")
	c.tick(log.SuspectTicks + 1)
	c.must(c.request("a", log.Switch, "ute"))
	c.propose("a", "x")
	c.node("e").Read()
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindDecided && len(m.Data) == 35 }
	c.tick(30)
	if e := c.node("e"); len(e.reads) != 0 {
		t.Fatalf("e read while it held %q", e.applied)
	}
	c.drop = nil
	c.tickUntil("e has read", 40, func() bool { return len(c.node("e").reads) == 1 })
	c.wantAllApplied("x")
}
