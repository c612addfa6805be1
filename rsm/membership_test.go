package rsm

import (
	"context"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rounds"
)

func TestANodeJoinsThroughAnyMemberAndIsPromoted(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		c.start(c.ids...)
		positions, founders := map[string]int{}, slices.Clone(c.ids)
		follower := others(c.ids, c.coordinator())[0]
		stop := c.flow(positions, follower)
		c.add("z", follower)
		c.start("z")
		c.awaitVoters(append(founders, "z")...)
		stop()
		c.flow(positions, "z")()
		c.wantExactly(positions)
	})
}

func TestAReadReplicaServesAndNeverVotes(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	c.add("r", "a").NonVoter = true
	c.start("r")
	c.propose("r", "x")
	c.propose("a", "y")
	c.wantEverywhere("x", "y")
	c.awaitVoters("a")
	if m := c.nodes["a"].Status().Members[1]; m.ID != "r" || m.Voter || m.Joining || m.Addr != c.configs["r"].Listen {
		t.Errorf("the replica is listed as %+v", m)
	}
	wantError(t, c.nodes["a"].TransferCoordinator(testkit.Deadline(t), "r"), `no voter "r"`, ErrRefused)
	c.stop("r")
	c.propose("a", "z")
}

func TestTheCoordinatorIsRemovedUnderLoadAndSaysWhy(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		first := c.coordinator()
		rest, positions := others(c.ids, first), map[string]int{}
		stop := c.flow(positions, rest...)
		testkit.Must(t, c.nodes[rest[0]].RemoveMember(testkit.Deadline(t), first))
		wantError(t, c.awaitStop(first), "on request", ErrRemoved, ErrClosed)
		c.awaitVoters(rest...)
		stop()
		c.wantExactly(positions)

		_, err := c.open(first, &journal{})
		wantError(t, err, "start it with an empty directory", ErrRemoved)
	})
}

func TestTheCoordinatorOfTwoRemovesItself(t *testing.T) {
	t.Parallel()
	c := running(t, 2)
	first := c.coordinator()
	c.propose(first, "x")
	testkit.Must(t, c.nodes[first].RemoveMember(testkit.Deadline(t), first))
	wantError(t, c.awaitStop(first), "removed", ErrRemoved)
	c.propose(c.live()[0], "y")
	c.wantEverywhere("x", "y")

	// Emptied and started as it first was, it is told that it has no place.
	testkit.Must(t, os.RemoveAll(c.configs[first].Dir))
	c.start(first)
	_, err := c.nodes[first].Propose(testkit.Deadline(t), nil)
	wantError(t, err, "the cluster has no member", ErrNotApplied)
}

func TestANodeThatWasDownLearnsOfItsRemoval(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.awaitVoters("a", "b", "c")
	c.stop("c")
	testkit.Must(t, c.nodes["a"].RemoveMember(testkit.Deadline(t), "c"))
	c.start("c")
	wantError(t, c.awaitStop("c"), "removed", ErrRemoved)
}

func TestAnEmptyDirectoryReplacesItsMember(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		wiped := c.coordinator()
		want := c.fill(wiped, 3, 1)
		c.stop(wiped)
		testkit.Must(t, os.RemoveAll(c.configs[wiped].Dir))
		c.start(wiped)
		c.awaitVoters(c.ids...)
		c.stop(others(c.ids, wiped)[0]) // now its vote is needed
		c.propose(wiped, "x")
		c.wantEverywhere(append(want, "x")...)
	})
}

func TestNothingIsServedWhileTheOnlyCopyOfAWriteIsAway(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.awaitVoters("a", "b", "c")
	c.stop("c")
	c.propose("a", "x")
	c.stop("a", "b")
	testkit.Must(t, os.RemoveAll(c.configs["b"].Dir))
	c.start("b", "c")
	testkit.Await(t, "b has met the cluster", func() bool { return c.nodes["b"].Status().Cluster != "" })
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	for _, id := range c.live() {
		wantError(t, c.nodes[id].Read(ctx, func() { t.Error(id, "served a read") }), "", context.DeadlineExceeded)
	}
	c.start("a")
	c.wantEverywhere("x")
	c.awaitVoters("a", "b", "c")
	c.stop("a")
	c.propose("b", "y")
}

func TestASoleFounderThatIsEmptiedRejoinsTheClusterThatGrewFromIt(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c := newCluster(t, "lastvoting", 1).each(func(cfg *Config) { cfg.FailureTimeout = 1500 * time.Millisecond })
		c.add("b", "a")
		c.add("c", "a")
		c.start(c.ids...)
		c.awaitVoters("a", "b", "c")
		c.propose("a", "x")
		c.stop("a")
		testkit.Must(t, os.RemoveAll(c.configs["a"].Dir))
		c.start("a")
		c.wantEverywhere("x")
	})(t)
}

func TestASecondNodeWithALiveIDIsTurnedAway(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.awaitVoters("a", "b", "c")
	cfg := *c.add("twin", "a")
	cfg.ID = "b"
	twin, err := Open(cfg, &journal{})
	testkit.Must(t, err)
	defer func() { testkit.Must(t, twin.Close()) }()
	_, err = twin.Propose(testkit.Deadline(t), nil)
	wantError(t, err, `the ID "b"`, ErrNotApplied)
	c.propose("b", "x")
	c.wantEverywhere("x")
}

func TestMembersComeBackAtOtherAddresses(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.propose("a", "x")
	c.awaitVoters("a", "b", "c")

	// Two move, and know only their own new address.
	c.stop("a", "b")
	for _, id := range []string{"a", "b"} {
		c.configs[id].Advertise = c.newAddress()
	}
	c.start("a", "b")
	c.awaitVoters("a", "b", "c")
	c.stop("c")
	c.propose("a", "y")

	// All move at once, and are given the new addresses.
	c.stop("a", "b")
	peers := map[string]string{"a": c.newAddress(), "b": c.newAddress(), "c": c.newAddress()}
	c.each(func(cfg *Config) { cfg.Peers, cfg.Advertise = maps.Clone(peers), "" })
	c.start(c.ids...)
	c.wantEverywhere("x", "y")
}

func TestImpossibleChangesAreRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c := running(t, 3)
		c.awaitVoters("a", "b", "c")
		n, ctx := c.nodes["a"], testkit.Deadline(t)
		wantError(t, n.RemoveMember(ctx, "z"), `no member "z"`, ErrRefused)
		wantError(t, n.SwitchAlgorithm(ctx, "ute:alpha=1"), "needs at least 5 members", ErrRefused)
		wantError(t, n.SwitchAlgorithm(ctx, "eigbyz:f=0"), "not safe on a real network", ErrRefused)
		wantError(t, n.SwitchAlgorithm(ctx, "raft"), "raft", ErrRefused)

		c.stop("c")
		testkit.Await(t, "c is missed", func() bool { return n.Status().Spare == 0 })
		wantError(t, n.RemoveMember(ctx, "b"), `no live quorum: lastvoting needs 2 of 2 voters, and this node cannot reach ["c"]`, ErrRefused)
		wantError(t, n.SwitchAlgorithm(ctx, "twothirds"), "no live quorum", ErrRefused)
		wantError(t, n.TransferCoordinator(ctx, "c"), `cannot reach "c"`, ErrRefused)
		testkit.Must(t, n.RemoveMember(ctx, "c"))
		testkit.Must(t, n.RemoveMember(ctx, "b"))
		wantError(t, n.RemoveMember(ctx, "a"), "no voter", ErrRefused)
		c.propose("a", "x")
	})(t)
}

func TestAJoinThatTheAlgorithmCannotRunAtIsRefused(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "ute:t=1,e=1", 3)
	c.add("d", "a")
	c.start(c.ids...)
	_, err := c.nodes["d"].Propose(testkit.Deadline(t), nil)
	wantError(t, err, "cannot run at N=4", ErrNotApplied)
}

func TestTheAlgorithmIsSwitchedUnderLoadAndOutlivesRestarts(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c, positions := running(t, 4), map[string]int{}
		c.awaitVoters(c.ids...)
		stop := c.flow(positions, c.ids...)
		for i, name := range []string{"twothirds", "ute", "lastvoting", "chandratoueg", "onethirdrule", "uniformvoting", "ate", "twothirds"} {
			n := c.nodes[c.ids[i%len(c.ids)]]
			testkit.Must(t, n.SwitchAlgorithm(testkit.Deadline(t), name))
			st := n.Status()
			if st.Algorithm != name {
				t.Fatalf("the cluster runs %s after a switch to %s", st.Algorithm, name)
			}
			testkit.Await(t, name+" has decided", func() bool { return n.Status().Applied > st.Applied+20 })
		}
		stop()
		c.stop(c.ids...)
		c.start(c.ids...)
		c.wantExactly(positions)
		if got := c.nodes["a"].Status().Algorithm; got != "twothirds" {
			t.Errorf("the cluster runs %s after a restart", got)
		}
	})(t)
}

// renamed is LastVoting under a name that the library does not know.
type renamed struct{ rounds.Algorithm }

func (renamed) Name() string { return "mine" }

func TestASwitchToAnOwnAlgorithmNeedsItEverywhere(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c := newCluster(t, "lastvoting", 3)
		own := []rounds.Algorithm{renamed{algorithms.LastVoting()}}
		c.configs["a"].CustomAlgorithms, c.configs["b"].CustomAlgorithms = own, own
		c.start(c.ids...)
		c.awaitVoters(c.ids...)
		wantError(t, c.nodes["a"].SwitchAlgorithm(testkit.Deadline(t), "mine"), `"c" is not known to have the algorithm mine`, ErrRefused)
		c.stop("c")
		c.configs["c"].CustomAlgorithms = own
		c.start("c")
		c.awaitVoters(c.ids...)
		testkit.Must(t, c.nodes["c"].SwitchAlgorithm(testkit.Deadline(t), "mine"))
		c.propose("b", "x")
		c.wantEverywhere("x")
	})(t)
}

func TestTheCoordinatorIsTransferredUnderLoad(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		c.awaitVoters(c.ids...)
		positions := map[string]int{}
		stop := c.flow(positions, c.ids...)
		for _, to := range []string{"b", "c", "a"} {
			testkit.Must(t, c.nodes["c"].TransferCoordinator(testkit.Deadline(t), to))
			if got := c.coordinator(); got != to {
				t.Fatalf("%s coordinates after a transfer to %s", got, to)
			}
		}
		stop()
		c.wantExactly(positions)
	})
}

func TestARollingRestartFailsNoRequestAndHandsOver(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c, positions := running(t, 3), map[string]int{}
		for range 3 {
			c.awaitVoters(c.ids...)
			id := c.coordinator()
			leaving, stop := c.nodes[id], c.flow(positions, others(c.ids, id)...)
			changes := leaving.WatchCoordinator(testkit.Deadline(t))
			<-changes
			c.stop(id)
			// A node that merely stopped would have coordinated to the end.
			if next, ok := <-changes; !ok || next == id {
				t.Errorf("%s did not hand over", id)
			}
			c.start(id)
			stop()
		}
		c.wantExactly(positions)
	})(t)
}
