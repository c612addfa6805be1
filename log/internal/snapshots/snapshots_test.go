package snapshots_test

import (
	"testing"

	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is a Keeper whose store has the snapshot of slot 10, and the whole log.
type script struct {
	*pt.Fixture
	*snapshots.Keeper
}

func snapshot(slot uint64) wire.Snapshot {
	return wire.Snapshot{Slot: slot, Size: 100, Sum: [32]byte{byte(slot)}}
}

func keeping(t *testing.T) *script {
	f := pt.New(t, "a b c")
	return &script{f, snapshots.New(snapshots.Config{Bytes: 1000, Commands: 5, ChunkBytes: 60}, snapshot(10), 0, f.Out, f.Disk, f.Peers)}
}

// keep moves the files on, with the slots up to one retired and applied. It returns the slots of those that go.
func (s *script) keep(slot uint64) (discarded []uint64) {
	s.Keep(slot, slot, [32]byte{})
	for _, file := range s.Out.Take().Discards {
		discarded = append(discarded, file.Slot)
	}
	return discarded
}

// take has the snapshot of a slot taken, and adopted with a write that is not durable yet.
func (s *script) take(slot uint64) {
	s.Helper()
	s.Want(slot)
	pt.True(s.T, "a snapshot is ordered", s.Order(slot))
	s.Captured(snapshot(slot))
	s.Disk.Recovered(slot)
	s.keep(slot)
}

func TestAFileBecomesCurrentAfterItsSlotsAreStoredAndTheLastGoesAfterThatWrite(t *testing.T) {
	s := keeping(t)
	s.Want(20)
	s.Order(20)
	s.Captured(snapshot(20))
	s.keep(20)
	pt.Equal(t, "current while slot 20 is not stored", s.Current().Slot, 10)
	s.Disk.Recovered(20)
	s.keep(19)
	pt.Equal(t, "current while it is not retired", s.Current().Slot, 10)

	pt.True(t, "the old file stays until the write", s.keep(20) == nil && !s.Covers(20))
	w := s.Sync()
	pt.True(t, "the write keeps the log since the old file", w.Snapshot.Slot == 20 && w.Compacted == 10 && s.Covers(20))
	pt.Equal(t, "discarded", s.keep(20), []uint64{10})
}

func TestOneSnapshotIsOrderedWhenTheLogHasGrownAndAFailedOneIsTriedLater(t *testing.T) {
	s := keeping(t)
	s.Count(1, 4)
	pt.True(t, "four commands are too few", !s.Order(11))
	s.Count(1, 1)
	pt.True(t, "five order one snapshot", s.Order(12) && !s.Order(12))
	s.Failed()
	pt.Equal(t, "ticks until the next try", s.TicksUntil(func() bool { return s.Order(12) }), 10*timing.SuspectTicks)
}

func TestTheLogIsCompactedNoFurtherThanTheCurrentFileEvenIfItIsDamaged(t *testing.T) {
	s := keeping(t)
	s.Damaged(15)
	s.Compact()
	pt.Equal(t, "compacted", s.Flush().Compacted, 10)
	pt.True(t, "a snapshot is ordered in place of the damage", s.Order(20))
	s.Captured(snapshot(20))
	s.Disk.Recovered(20)
	s.keep(20)
	pt.Equal(t, "compacted with it", s.Sync().Compacted, 15)
}

func TestALaggingPeerHoldsBackCompactionWhileItIsAliveAndUpToABound(t *testing.T) {
	s := keeping(t)
	s.Hear("b", wire.Beat{Stable: 4})
	s.Hear("c", wire.Beat{Stable: 7})
	s.take(20)
	pt.Equal(t, "compacted", s.Compacted(), 4)
	s.Crash("b")
	s.CompactAll()
	pt.Equal(t, "compacted without b", s.Compacted(), 7)
	s.Count(3000, 1)
	s.Compact()
	pt.Equal(t, "compacted once the log is long", s.Compacted(), 20)
}

func TestAnOldFileIsServedInChunksForAsLongAsAPeerFetchesIt(t *testing.T) {
	s := keeping(t)
	b, pull := s.Peer("b"), &wire.Message{Value: snapshot(10).Sum, Slot: 60}
	s.Hear("b", wire.Beat{Fetching: 10})
	s.take(20)
	s.Sync()
	pt.Equal(t, "discarded", s.keep(20), nil)
	s.OnPull(b, pull)
	s.OnPull(b, pull)
	pt.True(t, "the last 40 bytes are read, once", len(s.Out.Loads) == 1 && s.Out.Loads[0].Offset == 60 && s.Out.Loads[0].Bytes == 40)
	s.Loaded(s.Out.Loads[0], []byte("end"))
	pt.Equal(t, "the chunk", string(s.Sent("Chunk>b")[0].Data), "end")

	s.Hear("b", wire.Beat{Stable: 10})
	pt.Equal(t, "discarded", s.keep(20), []uint64{10})
	s.OnPull(b, pull)
	pt.Equal(t, "the chunk of a file that is gone", s.Sent("Chunk>b")[0].Data, nil)
}

func TestADamagedFileIsNotOfferedAndOneOfTheSameNameThatReplacesItIsKept(t *testing.T) {
	s := keeping(t)
	s.OnPull(s.Peer("b"), &wire.Message{Value: snapshot(10).Sum})
	s.Loaded(s.Out.Loads[0], nil)
	s.Offer(s.Peer("b"), 1)
	s.Sent("Chunk>b")
	s.take(10)
	s.Sync()
	pt.Equal(t, "discarded", s.keep(10), nil)
	s.Offer(s.Peer("b"), 10)
	s.Offer(s.Peer("c"), 11)
	s.Sent("Offer>b")
}

func TestAPeersSnapshotReplacesTheLogInOneWriteAndOvertakesAnOlderOne(t *testing.T) {
	s := keeping(t)
	s.Want(20)
	s.Order(20)
	s.Disk.Lazily().Decisions = []wire.Decision{{Slot: 20}}
	pt.True(t, "it is adopted", s.Install(snapshot(50)))
	w := s.Sync()
	pt.True(t, "the write leaves no gap", w.Snapshot.Slot == 50 && w.Retired == 50 && w.Compacted == 50 && w.Decisions == nil)
	pt.True(t, "one that the log does not go on from is not", !s.Install(snapshot(40)))
	s.Captured(snapshot(20))
	pt.Equal(t, "discarded", s.keep(50), []uint64{10, 40, 20})
	pt.Equal(t, "current", s.Current().Slot, 50)
}

func TestAWitnessThatHasLatelyVotedHoldsBackCompactionEvenIfItHasCrashed(t *testing.T) {
	s := keeping(t)
	s.Enter(pt.Configuration(2, "a b:witness c"), pt.Resolve)
	s.Hear("b", wire.Beat{Stable: 4})
	s.Crash("b")
	s.take(20)
	s.CompactAll()
	pt.Equal(t, "compacted", s.Compacted(), 4)
	s.take(200)
	s.CompactAll()
	pt.Equal(t, "compacted once the others have long gone on without it", s.Compacted(), 200)
}

func TestASnapshotIsAwaitedOnlyIfAskedForOrNeededForARepair(t *testing.T) {
	for why, cause := range map[string]func(*script){
		"a request":          func(s *script) { s.Want(11) },
		"a damaged file":     func(s *script) { s.Spoil(s.Current().Sum) },
		"a damaged decision": func(s *script) { s.Damaged(11) },
	} {
		s := keeping(t)
		s.Count(1, 5)
		pt.True(t, "one that the log's growth has ordered is not", s.Order(12) && !s.Awaited())
		cause(s)
		pt.True(t, "it is after "+why, s.Awaited())
		s.Captured(snapshot(12))
		s.Disk.Recovered(12)
		s.keep(12)
		pt.True(t, "and no longer once it is current", !s.Awaited())
	}
}
