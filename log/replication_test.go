package log_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/heardof/heardof/log"
)

func forEachAlgorithm(t *testing.T, test func(t *testing.T, c *cluster)) {
	for _, algorithm := range []string{"lastvoting", "twothirds", "ute"} {
		t.Run(algorithm, func(t *testing.T) { test(t, running(t, algorithm, 4)) })
	}
}

func TestABatchCrossesEachLinkOnceAndWaitsForNoTick(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.sent = nil
		c.propose("b", "x", "", "y")
		c.wantAllApplied("x", "", "y")
		if batches, fetches := c.count(log.KindBatch), c.count(log.KindFetch); batches != 3 || fetches != 0 {
			t.Errorf("%d batches and %d fetches were sent, want 3 and 0", batches, fetches)
		}
	})
}

func TestLastVotingCostsOneRoundTripAndOneWrite(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.sent = nil
	c.each(func(n *node) { n.writes = 0 })
	for i := range 10 {
		c.propose("a", strconv.Itoa(i))
	}
	c.each(func(n *node) {
		if n.writes != 10 || len(n.applied) != 10 {
			t.Errorf("%s made %d writes for %d batches, want 10 for 10", n.id, n.writes, len(n.applied))
		}
	})
	// To each of two followers a vote and a decision, and from each an ack.
	if got := c.count(log.KindRound); got != 10*2*3 || c.count(log.KindPrepare) != 0 {
		t.Errorf("%d round messages and %d prepares, want 60 and 0", got, c.count(log.KindPrepare))
	}
}

func TestTheCoordinatorWritesInParallelWithItsFollowers(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.node("a").diskStalled = true
	c.propose("a", "x")
	if stored, _ := c.node("b").store.Load(); len(stored.Votes) != 1 {
		t.Errorf("b has stored %d votes while a is still writing, want 1", len(stored.Votes))
	}
}

func TestNothingCommitsBeforeAQuorumHasSynced(t *testing.T) {
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		c.node("c").diskStalled, c.node("d").diskStalled = true, true
		c.propose("a", "x")
		c.tick(5)
		c.wantAllApplied()
		c.node("c").diskStalled = false
		c.settle()
		c.wantApplied("a", "x")
	})
}

func TestThePipelineDeepensWhileAnswersAreAway(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.drop = func(_, to string, m *log.Message) bool { return to == "a" && m.Kind == log.KindRound }
	c.sent = nil
	for i := range 8 {
		c.propose("a", strconv.Itoa(i))
	}
	if got := c.count(log.KindBatch); got != 8*2 {
		t.Errorf("%d batches left before any ack came, want 16", got)
	}
	c.drop = nil
	c.tick(4)
	c.wantAllApplied("0", "1", "2", "3", "4", "5", "6", "7")
}

func TestANewCoordinatorFillsGapsAndKeepsWhatWasAccepted(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.drop = func(_, to string, m *log.Message) bool { return m.Slot == 1 || to == "b" && m.Slot == 2 }
	c.propose("a", "reaches nobody")
	c.propose("a", "reaches c")
	c.crash("a")
	c.drop = nil
	c.tick(8)
	c.propose("b", "after")
	c.wantAllApplied("reaches c", "after")
}

func TestACommandDecidedInTwoSlotsIsAppliedOnce(t *testing.T) {
	c := running(t, "lastvoting", 3)
	// a gets x accepted but never says so, and c forwards it again to b.
	c.drop = func(from, _ string, m *log.Message) bool { return from != "a" && m.Kind == log.KindRound }
	c.propose("c", "x")
	c.drop = nil
	c.crash("a")
	c.tick(12)
	c.wantAllApplied("x")
	decisions, err := c.node("b").store.Decisions(1, 10, 1<<20)
	if err != nil || len(decisions) != 2 || decisions[0].Value != decisions[1].Value {
		t.Fatalf("the bundle was not decided twice, so this test shows nothing: %v, %v", decisions, err)
	}
}

func TestALaggingReplicaCatchesUpFromAFollowersDisk(t *testing.T) {
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		c.crash("d")
		var want []string
		for i := range 700 {
			want = append(want, strconv.Itoa(i))
			c.propose("a", want[i])
		}
		c.tick(3)
		c.drop = func(from, to string, _ *log.Message) bool { return from+to == "ad" || from+to == "da" }
		c.start("d")
		c.tick(4)
		c.wantApplied("d", want...)
	})
}

func TestWritesGoThroughAPeerWhenTheCoordinatorIsOutOfReach(t *testing.T) {
	c := running(t, "lastvoting", 3)
	phase := c.node("a").Status().Phase
	c.drop = func(from, to string, _ *log.Message) bool { return from+to == "ac" || from+to == "ca" }
	c.tick(30)
	c.propose("c", "x")
	c.tick(4)
	c.wantAllApplied("x")
	if got := c.node("b").Status().Phase; got != phase {
		t.Errorf("the phase went from %d to %d", phase, got)
	}
}

func TestAStalledStateMachineStopsTheLog(t *testing.T) {
	c := running(t, "lastvoting", 1)
	a := c.node("a")
	a.fsmStalled = true
	taken := 0
	for ; a.CanPropose() && taken < 5000; taken++ {
		c.propose("a", "x")
	}
	if taken >= 2000 {
		t.Fatalf("%d batches were taken while none was applied", taken)
	}
	a.fsmStalled = false
	a.Applied(uint64(len(a.applied)))
	c.settle()
	if len(a.applied) != taken {
		t.Errorf("%d of %d batches committed once there was room", len(a.applied), taken)
	}
}

// With α > 0 one replica's word settles nothing, so it has to go on voting, and
// its peers have to go on talking to it.
func TestALoneDeciderKeepsVotingUntilThereAreWitnesses(t *testing.T) {
	for _, algorithm := range []string{"ute:alpha=1", "ate:alpha=1"} {
		t.Run(algorithm, func(t *testing.T) {
			c := running(t, algorithm, 7)
			last := map[string]uint64{"ute:alpha=1": 1}[algorithm]
			c.drop = func(_, to string, m *log.Message) bool {
				return m.Kind == log.KindRound && m.Round >= last && to != "g"
			}
			c.propose("a", "x")
			c.tick(5)
			c.wantApplied("g", "x")
			c.wantApplied("a")
			c.crash("g")
			c.start("g")
			c.drop = nil
			c.tick(40)
			c.wantAllApplied("x")
		})
	}
}

func TestReadsWriteNothingAndWaitForWhatOthersHaveSeen(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		d := c.node("d")
		c.drop = func(_, to string, m *log.Message) bool { return to == "d" && !m.Urgent() }
		c.propose("a", "x")
		c.wantApplied("a", "x")
		ticket, _ := d.Read()
		c.tick(5)
		if len(d.reads) != 0 {
			t.Fatal("d served a read without x")
		}
		c.drop = nil
		c.tick(40)
		c.wantApplied("d", "x")

		c.each(func(n *node) { n.writes = 0 })
		next, _ := d.Read()
		c.tick(5)
		if !slices.Equal(d.reads, []uint64{ticket, next}) {
			t.Errorf("d served the reads %v, want %d and %d", d.reads, ticket, next)
		}
		c.each(func(n *node) {
			if n.writes != 0 {
				t.Errorf("%s wrote %d times for a read", n.id, n.writes)
			}
		})
	})
}

func TestADeposedCoordinatorServesNoRead(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.isolate("a")
	if _, ok := c.node("a").Read(); !ok {
		t.Fatal("the read was refused")
	}
	c.tick(30)
	if len(c.node("a").reads) != 0 {
		t.Error("a served a read without a quorum")
	}
}

func TestMalformedMessagesChangeNothing(t *testing.T) {
	forEachAlgorithm(t, func(_ *testing.T, c *cluster) {
		rng := rand.New(rand.NewPCG(1, 2))
		for kind := range log.Kind(40) {
			for slot := range uint64(3) {
				junk := []byte{0xc1, byte(rng.Uint32())}
				if kind != log.KindPromise && kind != log.KindReadReply {
					c.node("a").Receive(c.node("b").Status().Self, &log.Message{Kind: kind, Life: c.life("b"), Epoch: 1, Slot: slot, Body: junk, Data: junk})
				}
			}
		}
		c.settle()
		c.propose("b", "x")
		c.wantAllApplied("x")
	})
}
