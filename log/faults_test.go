package log_test

import (
	"errors"
	"slices"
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
	c := running(t, "lastvoting", 3)
	stored, err := c.node("c").store.Load()
	c.must(err)
	old := &storage.Memory{}
	c.must(old.Write(&log.Write{Number: stored.Writes, Identity: &stored.Identity, Promise: &stored.Promise}))
	c.write("a", 30)
	c.crash("a", "b", "c")
	c.node("c").store = old
	c.start("a", "c")
	c.tick(2)
	if err := c.node("c").err; !errors.Is(err, log.ErrRolledBack) {
		t.Fatalf("c went on, or stopped with %v", err)
	}
	c.wantCoordinator("", "a")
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
