package log_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// copyOf returns a copy of a node's store, which must have no snapshot.
func (c *cluster) copyOf(id string) *storage.Memory {
	from, to := c.node(id).store, &storage.Memory{}
	stored, err := from.Load()
	c.must(err)
	decided, err := from.Decisions(1, 1<<20, 1<<30)
	c.must(err)
	w := &log.Write{Number: stored.Writes, Identity: &stored.Identity, Promise: &stored.Promise, Votes: stored.Votes, Batches: stored.Batches, Retired: stored.Retired}
	for _, b := range decided {
		w.Batches, w.Decisions = append(w.Batches, b), append(w.Decisions, log.Decision{Slot: b.Slot, Value: b.Value})
	}
	c.must(to.Write(w))
	return to
}

// swap restarts a node on another store, and returns the one that it had.
func (c *cluster) swap(id string, store *storage.Memory) *storage.Memory {
	c.t.Helper()
	n := c.node(id)
	c.crash(id)
	store, n.store, n.err = n.store, store, nil
	c.start(id)
	return store
}

func (c *cluster) awaitReady(id string) {
	c.t.Helper()
	c.tickUntil(id+" is ready", 100, func() bool { return c.node(id).Status().Ready })
}

func (c *cluster) wantStop(id string, reasons ...error) {
	c.t.Helper()
	n := c.node(id)
	c.tickUntil(id+" has stopped", 60, func() bool { return n.err != nil })
	for _, reason := range []error{log.ErrRolledBack, log.ErrRemoved, log.ErrRestart, log.ErrDuplicate} {
		if errors.Is(n.err, reason) != slices.Contains(reasons, reason) {
			c.t.Fatalf("%s stopped with %q, want %q", id, n.err, reasons)
		}
	}
	c.crash(id)
}

func TestAnOldCopyFormsNoQuorumWithAPeerThatKnewItBetter(t *testing.T) {
	c := running(t, "lastvoting", 3)
	old := c.copyOf("b")
	c.write("a", 3)
	c.crash("c")
	c.propose("a", "only on a and b")
	c.crash("a", "b")
	c.node("b").store = old
	for range 100 { // each start is a write
		c.start("b")
	}
	c.start("c")
	c.wantStop("b", log.ErrRolledBack, log.ErrRestart)
	c.start("b")
	c.tick(50)
	for _, id := range []string{"b", "c"} {
		if st := c.node(id).Status(); st.Coordinator != "" || !strings.Contains(fmt.Sprint(st.Obstacle), `["b"] cannot vote`) {
			t.Fatalf("%s follows %q, and says: %v", id, st.Coordinator, st.Obstacle)
		}
	}
	c.start("a")
	c.awaitReady("b")
	c.wantAllApplied(c.node("a").applied...)
	if !slices.Contains(c.node("b").applied, "only on a and b") {
		t.Errorf("b holds %q", c.node("b").applied)
	}
}

func TestAnOldCopyThatWasRefusedCostsItsOriginalNothing(t *testing.T) {
	c := running(t, "lastvoting", 3)
	old, self := c.copyOf("b"), c.node("b").Status().Self
	c.write("a", 3)
	original := c.swap("b", old)
	c.wantStop("b", log.ErrRolledBack, log.ErrRestart)
	c.swap("b", original)
	c.start("a", "c")
	if c.awaitReady("b"); c.node("b").Status().Self != self {
		t.Error("the original has lost its incarnation")
	}
}

func TestAnOriginalWhoseCopyHasVotedComesBackWithItsData(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.write("a", 3)
	c.tick(3)
	original := c.swap("b", c.copyOf("b"))
	c.write("a", 3)
	c.swap("b", original)
	c.wantStop("b", log.ErrRolledBack, log.ErrRestart)
	c.isolate("b")
	c.start("b")
	c.wantApplied("b", c.node("a").applied[:3]...)
	c.drop = nil
	c.awaitReady("b")
	c.crash("c")
	c.propose("b", "x")
	c.wantAllApplied(c.node("a").applied...)
}

func TestASessionThatACopyHasOutrunStartsAnew(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.add("r")
	c.node("r").nonVoter = true
	c.start("r")
	c.awaitReady("r")
	c.clock = 1 << 40
	original := c.swap("r", c.copyOf("r"))
	c.awaitReady("r")
	c.propose("r", "x")
	c.clock = 0
	c.swap("r", original)
	c.wantStop("r", log.ErrRestart)
	c.start("r")
	c.awaitReady("r")
	c.propose("r", "y")
	c.wantAllApplied("x", "y")
}

func TestAFlippedBitInAHeaderCostsOnlyItsMessage(t *testing.T) {
	for field := range 5 {
		for _, bit := range []uint{0, 1, 40} {
			c := running(t, "ute:alpha=1", 5)
			flipped := false
			c.drop = func(from, _ string, m *log.Message) bool {
				if l := &m.Life; from == "b" && m.Kind == log.KindRound && !flipped {
					*[]*uint64{&l.Session, &l.Nonce, &l.Began, &l.Writes, &l.Voted}[field] ^= 1 << bit
					flipped = true
				}
				return false
			}
			c.propose("a", "x")
			c.tick(10)
			c.crash("b")
			c.start("b")
			c.awaitReady("b")
			c.propose("b", "y")
			c.wantAllApplied("x", "y")
		}
	}
}

func TestAShortStartOnTheWrongVolumeDisplacesNobody(t *testing.T) {
	for ticks, stalled := range map[int]bool{20: false, 200: true} {
		c := running(t, "lastvoting", 3)
		c.propose("a", "x")
		c.node("b").diskStalled = stalled
		original := c.swap("c", &storage.Memory{})
		c.tick(ticks)
		if st := c.node("a").Status(); st.Ready == stalled {
			t.Errorf("with b's disk stalled: %t, a is ready: %t", stalled, st.Ready)
		}
		c.swap("c", original)
		c.awaitReady("c")
		c.propose("c", "y")
		if c.wantApplied("c", "x", "y"); c.node("a").Status().Configuration.Epoch != 1 {
			t.Errorf("the members have changed to %+v", c.node("a").Status().Configuration)
		}
	}
}

func TestADisplacedDirectoryComesBackUnlessItsIDWasRemoved(t *testing.T) {
	for _, removed := range []bool{false, true} {
		c := running(t, "lastvoting", 3)
		c.node("c").mode = log.Join
		c.propose("a", "x")
		original := c.swap("c", &storage.Memory{})
		c.awaitReady("c")
		c.swap("c", original)
		c.wantStop("c", log.ErrRemoved, log.ErrRestart)
		if removed {
			c.must(c.request("a", log.Remove, "c"))
		}
		c.swap("c", original)
		if removed {
			c.wantStop("c", log.ErrRemoved)
			continue
		}
		c.awaitReady("c")
		c.crash("b")
		c.propose("c", "y")
		c.wantAllApplied("x", "y")
	}
}

func TestARivalIsRejectedOnlyOnceTheHolderHasAnswered(t *testing.T) {
	c := running(t, "lastvoting", 3)
	a, holder := c.node("a"), c.node("b").Claim()
	clone, empty := holder, holder
	clone.Session++
	empty.Member.Incarnation, empty.Session = 99, 99
	for _, rival := range []log.Claim{clone, empty} {
		c.isolate("b")
		for range 2 {
			if v := a.Contest(holder, rival); v != log.Defer {
				t.Fatalf("with the holder silent, the verdict is %d", v)
			}
			c.tick(1)
		}
		c.drop = nil
		a.Contest(holder, rival)
		c.settle()
		if first, second := a.Contest(holder, rival), a.Contest(rival, holder); first != log.Reject || second != log.Prefer {
			t.Errorf("the verdicts are %d on the rival and %d on the holder", first, second)
		}
	}
	c.node("b").Rejected(clone)
	c.node("b").Rejected(empty)
	c.propose("b", "x")
	c.wantAllApplied("x")
}

func TestAReplacementThatIsShuttingDownIsNotSwappedIn(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.swap("c", &storage.Memory{})
	c.tick(10)
	c.node("c").Leave()
	if c.tick(50); c.node("c").Status().Member {
		t.Error("it has the place")
	}
}

func TestADirectoryThatKnowsNoneOfTodaysMembersLearnsWhatBecameOfIt(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.propose("a", "x")
	var original *storage.Memory
	for _, id := range []string{"a", "b", "c"} {
		original = c.swap(id, &storage.Memory{})
		c.awaitReady(id)
	}
	c.swap("c", original)
	c.tick(30)
	if c.node("c").err == nil {
		t.Errorf("it goes on as one of %+v", c.node("c").Status().Configuration)
	}
}
