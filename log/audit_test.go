package log_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/heardof/heardof/log"
)

func (c *cluster) wantDiverged(want ...string) {
	c.t.Helper()
	c.tick(6)
	for _, n := range c.nodes {
		if errors.Is(n.err, log.ErrDiverged) != slices.Contains(want, n.id) {
			c.t.Errorf("%s stopped with %v, and only %q should have", n.id, n.err, want)
		}
	}
}

func TestAWrongLaggardThatASnapshotPutsRightStopsNobodyElse(t *testing.T) {
	c := running(t, "lastvoting", 3)
	for _, id := range []string{"a", "b"} {
		c.node(id).Audited(log.Audit{Index: 10, Sum: 10}, false)
		c.node(id).Audited(log.Audit{Index: 20, Sum: 20}, false)
	}
	c.tick(2)
	c.node("c").Audited(log.Audit{Index: 10, Sum: 666}, false)
	c.tick(3)
	c.node("c").Audited(log.Audit{Index: 20, Sum: 20}, true)
	c.wantDiverged()
}

func TestAReplicaThatMissedTheCommandsInQuestionTakesNoSide(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.crash("c")
	c.node("a").Audited(log.Audit{Index: 10, Sum: 10}, false)
	c.node("b").Audited(log.Audit{Index: 10, Sum: 666}, false)
	c.tick(3)
	c.start("c")
	c.node("c").Audited(log.Audit{Basis: 5, Index: 10, Sum: 5}, true)
	c.wantDiverged()
}

func TestSumsOfDifferentBasesAreComparedByTheirGrowth(t *testing.T) {
	c := running(t, "lastvoting", 3)
	for _, wrong := range []uint64{0, 0, 1} {
		index := c.node("a").Status().Peers[0].Index + 10
		c.node("a").Audited(log.Audit{Index: index, Sum: index}, false)
		c.node("b").Audited(log.Audit{Basis: 3, Index: index, Sum: index - 3}, false)
		c.node("c").Audited(log.Audit{Basis: 5, Index: index, Sum: index - 5 + wrong}, false)
		c.tick(3)
	}
	c.wantDiverged("c")
}

func TestAReplicaThatGoesOnDivergingIsStoppedOnceAMajorityHasSeenIt(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.drop = func(from, to string, _ *log.Message) bool { return from+to == "bc" || from+to == "cb" }
	for i, wrong := range []uint64{0, 1, 2, 3} {
		if i == 2 {
			c.drop = nil // b and c first compare after a has gone wrong
		}
		index := uint64(10 * (i + 1))
		c.node("a").Audited(log.Audit{Basis: 1, Index: index, Sum: index + wrong}, false)
		c.node("b").Audited(log.Audit{Basis: 1, Index: index, Sum: index}, false)
		c.node("c").Audited(log.Audit{Basis: 1, Index: index, Sum: index}, false)
		c.tick(4)
	}
	c.wantDiverged("a")
}

// audit has each node report the same index, with its own sum.
func (c *cluster) audit(index uint64, sums map[string]uint64) {
	for id, sum := range sums {
		c.node(id).Audited(log.Audit{Index: index, Sum: sum}, false)
	}
}

func TestADivergedStoreOpensOnlyIfThatIsTolerated(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.audit(10, map[string]uint64{"a": 1, "b": 1, "c": 666})
	c.wantDiverged("c")
	n := c.node("c")
	if err := c.open(n); !errors.Is(err, log.ErrDiverged) {
		t.Errorf("it opens with %v", err)
	}
	n.tolerant = true
	c.start("c")
	if n.tolerant = false; !errors.Is(c.open(n), log.ErrDiverged) {
		t.Error("a start that tolerated it has made the store forget")
	}
}

func TestAMajorityOfANewReleaseStopsNoOldNode(t *testing.T) {
	for _, upgrade := range []func(*node){func(n *node) { n.tolerant = true }, func(n *node) { n.version = 2 }} {
		c := running(t, "lastvoting", 3)
		for _, id := range []string{"a", "b"} {
			upgrade(c.node(id))
			c.crash(id)
			c.start(id)
		}
		c.audit(10, map[string]uint64{"a": 2, "b": 2, "c": 1})
		c.wantDiverged()
		if reported := c.node("c").Status().Divergence != nil; reported != c.node("a").tolerant {
			t.Errorf("a difference is reported: %t", reported)
		}
	}
}

func TestNodesOfOneVersionAreStillCompared(t *testing.T) {
	c := newCluster(t, "lastvoting", 3)
	for _, n := range c.nodes {
		n.version = 2
	}
	c.start("a", "b", "c")
	c.audit(10, map[string]uint64{"a": 1, "b": 1, "c": 666})
	c.wantDiverged("c")
}
