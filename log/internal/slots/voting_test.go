package slots_test

import (
	"bytes"
	"slices"
	"testing"

	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

func TestAPromiseLeavesOnlyOnceItIsDurable(t *testing.T) {
	s := start(t, "lastvoting", "a b c")
	s.OnPrepare(s.Peer("c"), &wire.Message{Phase: 4}) // not c's phase
	s.OnPrepare(s.Peer("b"), &wire.Message{Phase: 1})
	s.OnPrepare(s.Peer("b"), &wire.Message{Phase: 1})
	s.Sent("")
	pt.Equal(t, "the stored promise", s.sync().Promise, &wire.Promise{Epoch: 1, Phase: 1})
	s.Sent("Promise>b")
}

func TestAVoteLeavesOnlyOnceItIsDurableWithItsBatch(t *testing.T) {
	s := following(t)
	s.OnBatch(x)
	s.round("b", 1, vote, ballot{X: x.Value})
	s.Ticks(10, s.Tick)
	s.Sent("")
	w := s.sync()
	pt.Equal(t, "the stored batches", w.Batches, []wire.Batch{{Slot: 1, Value: x.Value, Data: x.Data}})
	pt.True(t, "the write counts as a vote", len(w.Votes) == 1 && s.Peers.Life().Voted == w.Number)
	s.said(s.Sent("Round>b")[0], 1, ack, ballot{})

	s.round("b", 1, decide, ballot{X: x.Value})
	pt.Equal(t, "committed", s.commit(), []rounds.Value{x.Value})
}

func TestAMessageIsHeardOnlyOnceItsBatchIsHeld(t *testing.T) {
	s := following(t)
	s.round("b", 1, vote, ballot{X: x.Value})
	pt.Equal(t, "the batch that it asks for", s.Sent("Fetch>b")[0].Value, x.Value)
	s.OnBatch(&wire.Message{Slot: 1, Value: x.Value, Data: y.Data})
	pt.True(t, "it has not voted", s.Top() == 0 && s.Sync() == nil)
	s.Hear("b", wire.Beat{})
	s.TicksUntilSent(s.Tick)
	s.Sent("Fetch>b")

	s.OnBatch(x)
	s.sync()
	s.Sent("Round>b")
	s.OnFetch(s.Peer("c"), &wire.Message{Slot: 1, Value: y.Value})
	s.OnFetch(s.Peer("c"), &wire.Message{Slot: 1, Value: x.Value})
	pt.Equal(t, "the batch that it serves", s.Sent("Batch>c")[0].Data, x.Data)
}

func TestAPromiseOutlastsARestart(t *testing.T) {
	s := following(t)
	s.OnPrepare(s.Peer("c"), &wire.Message{Phase: 2})
	s.sync()
	s = s.restart()
	s.OnPrepare(s.Peer("b"), &wire.Message{Phase: 1})
	s.OnBatch(x)
	s.round("b", 1, vote, ballot{X: x.Value})
	s.Sent("")
	pt.True(t, "phase 1 has left no trace", s.Phase() == 2 && s.Sync() == nil)
}

func TestALaterCoordinatorIsToldOfAVoteEvenAfterARestart(t *testing.T) {
	s := voted(t).restart()
	s.OnPrepare(s.Peer("c"), &wire.Message{Phase: 2})
	s.Sent("")
	s.sync()
	sent := s.Sent("Promise>c Round>c")
	pt.Equal(t, "the first slot that the promise covers", sent[0].Slot, 2)
	s.said(sent[1], 2, collect, ballot{X: x.Value, Timestamp: 2})
}

func TestARestartedCoordinatorNeverUsesItsOldPhase(t *testing.T) {
	s := leading(t, 1).restart()
	s.round("b", 3, collect, ballot{})
	s.round("c", 3, collect, ballot{})
	pt.True(t, "it takes no part in phase 3", !s.Leading() && s.Top() == 0)
	s.Campaign()
	s.Recruit(s.Peer("b"))
	s.Sent("")
	s.sync()
	pt.Equal(t, "its next phase", s.Sent("Prepare>b Prepare>c")[0].Phase, 6)
}

func TestACoordinatorWithAQuorumDecidesABatchInOneRoundTrip(t *testing.T) {
	s := leading(t, 1)
	s.Enqueue(x.Data)
	s.Enqueue(x.Data)
	s.Sequence()
	s.said(s.Sent("Batch>b Batch>c Round>b Round>c")[2], 3, vote, ballot{X: x.Value})
	s.round("b", 3, ack, ballot{})
	pt.Equal(t, "committed before its own vote is durable", s.commit(), nil)
	s.sync()
	s.said(s.Sent("Round>b Round>c")[0], 3, decide, ballot{X: x.Value})
	pt.Equal(t, "committed", s.commit(), []rounds.Value{x.Value})
}

func TestACoordinatorProposesNothingWithoutAQuorumOfPromisesForItsPhase(t *testing.T) {
	s := start(t, "lastvoting", "a b c")
	s.Campaign()
	s.sync()
	s.Sent("Prepare>b Prepare>c")
	s.OnPromise(s.Peer("b"), &wire.Message{Phase: 2, Slot: 1})
	s.Enqueue(x.Data)
	s.Sequence()
	s.Sent("")
	s.Hear("c", wire.Beat{})
	s.Tick()
	s.Sent("Prepare>c")
}

func TestANewCoordinatorFinishesWhatAFollowerHasVotedFor(t *testing.T) {
	s := leading(t, 2)
	s.Sequence()
	s.Sent("") // b's promise does not speak for slot 1
	s.OnBatch(y)
	s.round("b", 3, collect, ballot{X: y.Value, Timestamp: 3})
	s.said(s.Sent("Round>b Round>c")[0], 3, vote, ballot{X: y.Value})
}

func TestBundlesGatherWhileTheDiskIsBusyAndOneThatLosesItsSlotIsProposedAgain(t *testing.T) {
	s, z := leading(t, 1), batch(0, 3)
	s.Enqueue(x.Data)
	s.Sequence()
	s.Sent("Batch>b Batch>c Round>b Round>c")
	s.Disk.Take()
	s.Enqueue(z.Data)
	s.tell(y)
	s.commit()
	s.Sequence()
	s.Sent("")

	s.Disk.Written()
	s.Sequence()
	m := s.Sent("Batch>b Batch>c Round>b Round>c")[0]
	pt.True(t, "slot 2 has both", m.Slot == 2 && bytes.Equal(m.Data, slices.Concat(z.Data, x.Data)))
}

func TestACoordinatorThatIsOutbidOpensALaterPhase(t *testing.T) {
	s := leading(t, 1)
	s.Hear("c", wire.Beat{Phase: 8})
	pt.Equal(t, "ticks until phase 9", s.TicksUntil(func() bool { s.Tick(); return s.Phase() == 9 }), timing.GraceTicks+1)
}

func TestWithoutACoordinatorAReplicaVotesForTheFirstBatchAndKeepsToIt(t *testing.T) {
	s := start(t, "twothirds", "a b c d")
	s.OnBatch(x)
	s.Sent("")
	s.sync()
	first := s.Sent("Round>b Round>c Round>d")[0]

	s = s.restart()
	s.OnBatch(y)
	s.Ticks(1, s.Tick)
	pt.Equal(t, "its vote after a restart", s.Sent("Round>b Round>c Round>d")[0].Body, first.Body)
	s.OnRound(s.Peer("b"), &first, false)
	s.OnRound(s.Peer("c"), &first, false)
	pt.Equal(t, "committed on three like votes", s.commit(), []rounds.Value{x.Value})
}

func TestAFloodOfBatchesPushesOutOnlyThoseThatNoVoteNames(t *testing.T) {
	s := voted(t)
	for sequence := range uint64(10) {
		s.OnBatch(batch(1, 2+sequence))
	}
	s.OnFetch(s.Peer("b"), x)
	s.OnFetch(s.Peer("c"), y)
	s.Sent("Batch>b")
}
