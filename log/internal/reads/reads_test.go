package reads_test

import (
	"testing"

	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/reads"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

const farHorizon = 1000

func reply(f *pt.Fixture, rs *reads.Reads, from string, ticket, top uint64) {
	rs.OnReply(f.Peer(from), &wire.Message{Session: pt.Session, Ticket: ticket, Slot: top})
}

// released returns how many tickets may be served once a slot is committed.
func released(rs *reads.Reads, decided, horizon uint64) uint64 {
	after, upTo := rs.Release(decided, horizon)
	return upTo - after
}

func TestAReadWaitsForTheHighestSlotThatAnyOfAQuorumHasTouched(t *testing.T) {
	f := pt.New(t, "a b c d e f:nonvoter")
	rs := reads.New(f.Peers)
	ticket, _ := rs.Begin(3)
	f.Sent("Read>b Read>c Read>d Read>e")
	reply(f, rs, "b", ticket, 7)
	reply(f, rs, "b", ticket, 7)
	pt.Equal(t, "released with two of five", released(rs, 9, farHorizon), 0)

	reply(f, rs, "c", ticket, 5)
	pt.Equal(t, "the slot that it wants", rs.Wanted(), 7)
	pt.Equal(t, "released at slot 6", released(rs, 6, farHorizon), 0)
	pt.Equal(t, "released at slot 7", released(rs, 7, farHorizon), 1)
}

func TestAnAnswerToAnEarlierReadOrStartDoesNotCount(t *testing.T) {
	f := pt.New(t, "a b c")
	rs := reads.New(f.Peers)
	first, _ := rs.Begin(0)
	_, ok := rs.Begin(0)
	pt.True(t, "only one read asks at a time", !ok)
	reply(f, rs, "b", first, 0)

	second, _ := rs.Begin(0)
	reply(f, rs, "c", first, 0)
	rs.OnReply(f.Peer("c"), &wire.Message{Session: pt.Session - 1, Ticket: second})
	pt.True(t, "the second still asks", rs.Asking())
}

func TestAMemberWithoutAVoteDoesNotCountItselfAndAsksAgainWhoIsSilent(t *testing.T) {
	f := pt.New(t, "a:nonvoter b c d")
	rs := reads.New(f.Peers)
	ticket, _ := rs.Begin(0)
	f.Sent("Read>b Read>c Read>d")
	reply(f, rs, "c", ticket, 0)
	pt.Equal(t, "ticks until the repeat", f.TicksUntilSent(rs.Tick), timing.RetryTicks)
	f.Sent("Read>b Read>d")
	rs.Hurry()
	pt.Equal(t, "ticks after Hurry", f.TicksUntilSent(rs.Tick), 1)
}

func TestAReadThatReachesTheEndOfAnEpochIsAskedAgainInTheNext(t *testing.T) {
	f := pt.New(t, "a b c")
	rs := reads.New(f.Peers)
	ticket, _ := rs.Begin(70)
	f.Sent("Read>b Read>c")
	reply(f, rs, "b", ticket, 70)
	pt.Equal(t, "released at the epoch's last slot", released(rs, 70, 70), 0)

	f.Enter(pt.Configuration(2, "a d e"), pt.Resolve)
	rs.Restart(70)
	f.Sent("Read>d Read>e")
	reply(f, rs, "d", ticket, 75)
	pt.Equal(t, "released at slot 74", released(rs, 74, farHorizon), 0)
	pt.Equal(t, "released at slot 75", released(rs, 75, farHorizon), 1)
}

func TestOpenReadsAreBoundedAndAreReleasedTogether(t *testing.T) {
	rs := reads.New(pt.New(t, "a").Peers)
	for range 100 {
		rs.Begin(1)
	}
	pt.Equal(t, "released", released(rs, 1, farHorizon), 64)
}

func TestAVoterAnswersWithTheHighestSlotThatItHasTouched(t *testing.T) {
	f := pt.New(t, "a b")
	reads.Answer(f.Peer("b"), &wire.Message{Session: 5, Ticket: 6}, 7)
	m := f.Sent("ReadReply>b")[0]
	pt.Equal(t, "session, ticket and slot", []uint64{m.Session, m.Ticket, m.Slot}, []uint64{5, 6, 7})
}
