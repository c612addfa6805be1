package log_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/heardof/heardof/log"
)

func TestTheHintPicksTheCoordinator(t *testing.T) {
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		c.tick(5)
		c.hint("a", "d", "c", "b")
		c.crash("a") // and no tick: a closed connection is enough
		c.wantCoordinator("d", "b", "c", "d")
	})
}

func TestAWorkingCoordinatorIsNotDisplaced(t *testing.T) {
	c := running(t, "lastvoting", 3)
	phase := c.node("a").Status().Phase
	c.hint("c", "b", "a")
	c.isolate("c")
	c.tick(50)
	c.drop = nil
	c.tick(50)
	c.wantCoordinator("a", "a", "b", "c")
	if got := c.node("c").Status().Phase; got != phase {
		t.Errorf("the phase went from %d to %d", phase, got)
	}
}

func TestASilentCoordinatorIsReplacedAndStepsDown(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.isolate("a")
	c.tick(log.SuspectTicks + 1)
	c.wantCoordinator("b", "b", "c")
	c.wantCoordinator("", "a")
	if c.node("a").CanPropose() {
		t.Error("a takes commands without a quorum")
	}
}

func TestSplitHintsCostTimeOnly(t *testing.T) {
	c := running(t, "lastvoting", 5)
	c.each(func(n *node) { n.Hint(append([]string{n.id}, n.founders...)) })
	c.crash("a")
	c.tick(20)
	c.wantCoordinator(c.node("b").Status().Coordinator, "c", "d", "e")
	c.propose("b", "x")
	c.wantAllApplied("x")
}

func TestTheOnlyHubTakesOver(t *testing.T) {
	c := running(t, "lastvoting", 5)
	c.drop = func(from, to string, _ *log.Message) bool { return from != "e" && to != "e" }
	c.tick(40)
	c.wantCoordinator("e", "a", "b", "c", "d", "e")
	c.propose("a", "x")
	c.wantAllApplied("x")
}

func TestARestNeverDelaysAHeartbeat(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.tick(30)
	a, rested := c.node("a"), false
	for range 10 {
		rest := a.Rest()
		rested, c.sent = rested || rest > 1, nil
		c.tick(rest - 1)
		if slices.ContainsFunc(c.sent, func(p packet) bool { return p.from.ID == "a" && p.Message.Kind == log.KindBeat }) {
			t.Fatalf("a heartbeat was due before the end of a rest of %d ticks", rest)
		}
		c.tick(2)
	}
	if !rested {
		t.Error("an idle replica never rests")
	}
}

func TestAnIdleClusterStopsWriting(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.propose("b", "x")
	c.tick(30)
	before := c.node("b").writes
	if c.tick(200); c.node("b").writes != before {
		t.Errorf("b made %d more writes", c.node("b").writes-before)
	}
}

func TestATransferToAVoterWithoutAQuorumIsRefused(t *testing.T) {
	c := running(t, "lastvoting", 5)
	c.drop = func(from, to string, _ *log.Message) bool { return from != "a" && to != "a" }
	c.tick(log.SuspectTicks + 1)
	for _, askedAt := range []string{"a", "b"} {
		if err := c.request(askedAt, log.Transfer, "b"); !errors.Is(err, log.ErrRefused) {
			t.Errorf("%s answered %v", askedAt, err)
		}
	}
	c.wantCoordinator("a", "a", "b")
}
