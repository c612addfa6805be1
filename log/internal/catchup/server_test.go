package catchup_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/wire"
)

// server is a Server with a snapshot of slot 10, the log after that in its store, and the
// slots from 21 to 2000 in memory. It stands in for that memory.
type server struct {
	*pt.Fixture
	*catchup.Server
	keeper *snapshots.Keeper
	batch  []byte // of each slot
}

func (s *server) Forgotten() uint64               { return 20 }
func (s *server) Decided() uint64                 { return 2000 }
func (s *server) Decision(slot uint64) wire.Batch { return wire.Batch{Slot: slot, Data: s.batch} }

func serving(t *testing.T, places string) *server {
	s := &server{Fixture: pt.New(t, places), batch: []byte("x")}
	s.keeper = snapshots.New(snapshots.Config{}.WithDefaults(), wire.Snapshot{Slot: 10}, 10, s.Out, s.Disk, s.Peers)
	s.Server = catchup.NewServer(s.Peers, s, s.keeper)
	return s
}

func answer(decisions int) string { return strings.Repeat("Decided>b ", decisions) + "CaughtUp>b" }

func TestAnAnswerIsBoundedInSlotsAndInBytes(t *testing.T) {
	s := serving(t, "a b")
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 21}, false)
	s.Sent(answer(catchup.AnswerSlots))
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 21, Round: 1}, true)
	pt.Equal(t, "the batch where only values are asked for", s.Sent(answer(members.Window))[0].Data, nil)
	s.batch = make([]byte, catchup.AnswerBytes/2)
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 21}, false)
	s.Sent(answer(2))
}

func TestOlderSlotsComeFromASnapshotOrFromOneReadOfTheStore(t *testing.T) {
	s := serving(t, "a b")
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 10}, false)
	s.Sent("Offer>b")
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 11}, false)
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 11}, false)
	pt.Equal(t, "the reads", s.Out.Loads, []effect.Load{{For: pt.Member("b"), From: 11, Slots: catchup.AnswerSlots, Bytes: catchup.AnswerBytes}})
	s.Loaded(s.Out.Loads[0], []wire.Batch{{Slot: 11}}, true)
	s.Sent(answer(1))
	pt.True(t, "a snapshot is to replace the damaged slot 12", s.keeper.Order(2000))
}

func TestASnapshotThatWasAskedForIsOfferedOnceItIsTaken(t *testing.T) {
	s := serving(t, "a b c d")
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 11, Ticket: 1}, false)
	s.OnCatchUp(s.Peer("c"), &wire.Message{Slot: 11, Ticket: 1}, false)
	s.OfferAwaited()
	s.Sent("")
	s.Peer("c").NoteDecided(1999) // it has got one elsewhere
	s.keeper.Install(wire.Snapshot{Slot: 2000})
	s.OfferAwaited()
	s.OfferAwaited()
	s.Sent("Offer>b")
}

func TestFreshDecisionsAreStreamedOnlyToMembersWithoutAVoteThatCanUseThem(t *testing.T) {
	s := serving(t, "a b c:nonvoter d:nonvoter e:nonvoter")
	s.Hear("b c", wire.Beat{Decided: 99})
	s.Hear("d", wire.Beat{Decided: 1})
	s.Hear("e", wire.Beat{Decided: 99, Fetching: 200})
	s.Stream(s.Decision(100), false, false)
	s.Sent("")
	s.Stream(s.Decision(100), true, false)
	pt.Equal(t, "the batch from the coordinator", s.Sent("Decided>c")[0].Data, s.batch)
	s.Stream(s.Decision(100), false, true)
	pt.Equal(t, "the batch from another witness", s.Sent("Decided>c")[0].Data, nil)
}

func TestAQuestionThatComesDuringAReadDoesNotStripTheBatchesFromItsAnswer(t *testing.T) {
	s := serving(t, "a b")
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 15}, true)
	s.OnCatchUp(s.Peer("b"), &wire.Message{Slot: 15, Round: 1}, true)
	s.Loaded(s.Out.Loads[0], []wire.Batch{{Slot: 15, Data: []byte("x")}}, false)
	pt.Equal(t, "the batch", string(s.Sent(answer(1))[0].Data), "x")
}
