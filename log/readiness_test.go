package log_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func TestANodeIsNotReadyBeforeItKnowsHowFarBehindItIs(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.propose("a", "first")
	c.tick(3)
	c.crash("c")
	for range 30 {
		c.propose("a", "x")
	}
	c.isolate("c")
	c.start("c")
	c.tick(3)
	c.drop = func(_, to string, m *log.Message) bool { return to == "c" && !m.Urgent() }
	for range 20 {
		if c.tick(1); c.node("c").Status().Ready {
			t.Fatalf("c is ready with %d commands", len(c.node("c").applied))
		}
	}
	c.drop = nil
	c.awaitReady("c")
	c.wantAllApplied(c.node("a").applied...)
}

func TestAReplacementCountsOnlyOnceItsEpochHasBegun(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindRound && m.Slot == 65 } // the last of the old epoch
	c.swap("c", &storage.Memory{})
	c.tickUntil("the swap is decided", 60, func() bool { return c.node("c").Status().Member })
	c.tick(10)
	if st := c.node("c").Status(); st.Ready || st.Spare != 0 || c.node("a").Status().Spare != 0 {
		t.Fatalf("c is ready: %t, with %d to spare", st.Ready, st.Spare)
	}
	c.drop = nil
	c.awaitReady("c")
	if c.tick(3); c.node("a").Status().Spare != 1 {
		t.Errorf("a has %d to spare", c.node("a").Status().Spare)
	}
}

func TestAVoterWhoseDiskIsStuckIsNeitherReadyNorSpare(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.node("c").diskStalled = true
	c.propose("a", "x")
	c.tick(40)
	c.each(func(n *node) {
		if st := n.Status(); st.Spare != 0 || st.Ready == n.diskStalled || (st.Obstacle != nil) != n.diskStalled {
			t.Errorf("%s has %d to spare, is ready: %t, and says: %v", n.id, st.Spare, st.Ready, st.Obstacle)
		}
	})
}

func TestAVoterThatOthersNeedAsARelayIsNotSpare(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.link("ab bc")
	c.tick(30)
	c.each(func(n *node) {
		if st := n.Status(); st.Spare != 0 || !st.Ready {
			t.Errorf("%s has %d to spare, and is ready: %t", n.id, st.Spare, st.Ready)
		}
	})
}

func TestAllSayWhatToDoWhenTwoOfThreeAreEmptied(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.propose("a", "x")
	c.swap("b", &storage.Memory{})
	c.swap("c", &storage.Memory{})
	c.tick(30)
	c.each(func(n *node) {
		if text := fmt.Sprint(n.Status().Obstacle); (n.id == "a" && !strings.Contains(text, `["b" "c"] run without`)) || !strings.Contains(text, "recover") {
			t.Errorf("%s says: %s", n.id, text)
		}
	})
}
