package log_test

import (
	"testing"

	"github.com/heardof/heardof/log"
)

// lead asks for a term until the node has one.
func (c *cluster) lead(id string) {
	c.t.Helper()
	n := c.node(id)
	c.tickUntil(id+" had a term", 50, func() bool {
		c.must(n.Lead())
		c.settle()
		return n.term != 0
	})
}

// e opens a phase that nobody hears of, and then passes what it has pending to the coordinator of
// an earlier phase. Were a bid among that, the ledger would take the coordinator's own for stragglers.
func TestAFailedCandidateCannotKeepTheCoordinatorFromATerm(t *testing.T) {
	c := running(t, "lastvoting", 5)
	c.lead("a")
	e, phase := c.node("e"), c.node("a").Status().Phase
	stands := func() bool { return e.Status().Phase > phase }
	c.drop = func(from, _ string, m *log.Message) bool { return from == "e" && stands() && m.Kind != log.KindRelay }
	e.Request(log.Request{Kind: log.Transfer, Name: "e"})
	c.tickUntil("e stood", 5, stands)
	c.must(e.Lead())
	c.settle()
	for _, id := range []string{"a", "b", "c"} {
		e.Disconnected(id)
	}
	c.settle()
	c.crash("e")
	c.tick(3)
	c.lead("a")
}

// d has never heard c, and has yet to reach the slot in which the cluster was raised.
func TestANodeThatIsCatchingUpDoesNotJudgeTheProtocolVersion(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.lead("a")
	c.crash("c")
	c.drop = func(_, to string, m *log.Message) bool { return to == "d" && m.Kind == log.KindDecided }
	c.add("d")
	c.start("d")
	d := c.node("d")
	canSubmit := func() bool {
		can, err := d.CanSubmit()
		c.must(err)
		c.must(d.Lead())
		return can
	}
	for range 3 * log.SuspectTicks {
		c.tick(1)
		canSubmit()
	}
	c.drop = nil
	c.tickUntil("d could submit", 100, canSubmit)
}

// Under an uncoordinated algorithm, a coordinator that has missed an election still learns what is decided.
func TestATermEndsWhenItsHolderSeesTheNext(t *testing.T) {
	c := running(t, "twothirds", 4)
	c.lead("a")
	c.drop = func(_, to string, m *log.Message) bool {
		return to == "a" && (m.Kind == log.KindPrepare || m.Kind == log.KindBeat || m.Kind == log.KindFarBeat)
	}
	c.must(c.request("b", log.Transfer, "b"))
	c.lead("b")
	c.wantCoordinator("a", "a")
	if term := c.node("a").term; term != 0 {
		t.Errorf("a holds term %d, and b holds %d", term, c.node("b").term)
	}
}
