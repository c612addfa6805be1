package slots_test

import (
	"maps"
	"testing"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

func TestDecisionsCommitInOrderAndLeaveMemoryOnceStoredAndApplied(t *testing.T) {
	s, second := start(t, "lastvoting", "a b c"), batch(2, 2)
	s.tell(second)
	pt.Equal(t, "committed before slot 1", s.commit(), nil)
	s.tell(x)
	pt.Equal(t, "committed", s.commit(), []rounds.Value{x.Value, second.Value})

	s.Apply(1)
	s.Retire()
	pt.True(t, "nobody waits for the write, and nothing is forgotten", s.Sync() == nil && s.Retired() == 2 && s.Forgotten() == 0)
	w := s.Flush()
	pt.True(t, "the write has decisions and batches", len(w.Decisions) == 2 && len(w.Batches) == 2 && w.Retired == 2)
	s.Retire()
	pt.Equal(t, "forgotten", s.Forgotten(), 1)
}

func TestASecondValueForASlotStopsTheReplica(t *testing.T) {
	s := start(t, "lastvoting", "a b c")
	s.tell(x)
	s.tell(y)
	pt.Fails(t, s.Out.Err, "slot 1 was decided twice")
}

func TestADecisionIsTakenOnlyFromMorePeersThanCanBeCorruptedAndWithItsBatch(t *testing.T) {
	s := start(t, "ute:alpha=1", "a b c d e")
	s.OnDecided(pt.Member("b"), y, 1)
	s.OnDecided(pt.Member("b"), y, 1)
	pt.Equal(t, "committed on one peer's word", s.commit(), nil)
	s.OnDecided(pt.Member("c"), &wire.Message{Slot: 1, Value: x.Value, Round: 1}, 1)
	s.OnDecided(pt.Member("d"), &wire.Message{Slot: 1, Value: x.Value, Round: 1}, 1)
	pt.Equal(t, "committed without the batch", s.commit(), nil)
	s.OnDecided(pt.Member("d"), x, 1)
	pt.Equal(t, "committed", s.commit(), []rounds.Value{x.Value})
}

func TestWhereMessagesCanBeCorruptAnInstanceRunsUntilEnoughVotersHaveStoredItsDecision(t *testing.T) {
	s := start(t, "ute:alpha=1", "a b c d e f g") // two witnesses must outlast one crash
	s.tell(x)
	s.commit()
	s.Flush()
	s.Hear("b", wire.Beat{Stable: 1})
	s.Retire()
	pt.Equal(t, "retired with two witnesses", s.Retired(), 0)
	s.Hear("c", wire.Beat{Stable: 1})
	s.Retire()
	pt.Equal(t, "retired with three", s.Retired(), 1)
}

func TestAReplicaTakesNoPartInASlotWhoseConfigurationItCannotKnow(t *testing.T) {
	s := start(t, "lastvoting", "a b c")
	pt.True(t, "the window ends at 64", s.tell(&wire.Message{Slot: members.Window}) && !s.tell(&wire.Message{Slot: members.Window + 1}))
	s.AwaitForPeer(1000)
	pt.Equal(t, "wanted", s.Wanted(), members.Window)

	change := ledger.PackChange(ledger.ID{Origin: pt.Member("b").Incarnation, Session: 1, Sequence: 1}, pt.Configuration(2, "a b"))
	s.tell(&wire.Message{Slot: 1, Value: ledger.Digest(change), Data: change})
	s.tell(&wire.Message{Slot: 2})
	s.commit()
	pt.True(t, "the horizon stops at the epoch's end", s.Decided() == 2 && s.Ending() && s.Horizon() == members.Window)
}

func TestNothingCommitsWhileTheBacklogIsFullOrASnapshotWaitsToBeApplied(t *testing.T) {
	s := start(t, "lastvoting", "a b c")
	for slot := range uint64(effect.MaxBacklog + 1) {
		s.tell(&wire.Message{Slot: slot + 1})
		s.commit()
	}
	pt.Equal(t, "decided", s.Decided(), effect.MaxBacklog)
	s.Skip(2000)
	s.tell(&wire.Message{Slot: 2001})
	pt.Equal(t, "slots committed before the snapshot is applied", len(s.commit()), 0)
	s.Apply(2000)
	pt.Equal(t, "slots committed after", len(s.commit()), 1)
}

func TestSalvageYieldsTheVotedBatchEvenAfterTheDirectoryHasLostItsSeat(t *testing.T) {
	s := voted(t).restart()
	pt.Equal(t, "salvaged", maps.Collect(s.Salvage()), map[uint64][]byte{1: x.Data})
	s.config.Places[0].Member = pt.Member("a'")
	pt.Equal(t, "salvaged without a seat", maps.Collect(s.restart().Salvage()), map[uint64][]byte{1: x.Data})
}

func TestAStoredBatchThatDoesNotMatchItsDigestIsWrittenAgainOnceItIsRelearnt(t *testing.T) {
	s, damaged := start(t, "lastvoting", "a b c"), []wire.Batch{{Slot: 1, Value: x.Value, Data: y.Data}}
	s.Hold(damaged)
	s.Relearn([]wire.Batch{{Slot: 1, Value: x.Value, Data: x.Data}})
	s.commit()
	pt.Equal(t, "the batch that is written over it", s.Flush().Batches, []wire.Batch{{Slot: 1, Value: x.Value, Data: x.Data}})
}
