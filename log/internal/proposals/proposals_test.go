package proposals_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/ledger"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/proposals"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// script is a replica in phase 1, which is b's. It stands in for its own log.
type script struct {
	*pt.Fixture
	*proposals.Proposals
	phase   uint64
	leading bool
	queued  []ledger.ID
}

func (s *script) Phase() uint64           { return s.phase }
func (s *script) Leading() bool           { return s.leading }
func (s *script) Enqueue(b ledger.Packed) { s.queued = append(s.queued, b.ID()) }

func following(t *testing.T) *script {
	s := &script{Fixture: pt.New(t, "a b c"), phase: 1}
	s.Proposals = proposals.New(s.Peers, s)
	s.Hear("b", wire.Beat{Phase: 1, Led: true})
	return s
}

func own(sequence uint64) ledger.ID {
	return ledger.ID{Origin: pt.Member("a").Incarnation, Session: pt.Session, Sequence: sequence}
}

var commands = []ledger.Command{{Data: []byte("x")}}

func TestABundleIsSentUnchangedUntilItCommits(t *testing.T) {
	s := following(t)
	s.Propose(commands)
	for range 5 {
		m := s.Sent("Forward>b")[0]
		pt.Equal(t, "the bundle", m.Data, ledger.Pack(own(1), commands))
		pt.True(t, "it has its digest", ledger.Genuine(m.Value, m.Data))
		s.TicksUntilSent(s.Tick)
	}
	s.Sent("Forward>b")
	earlierStart := own(1)
	earlierStart.Session--
	pt.True(t, "only its own ID settles it", !s.Settle(earlierStart) && s.Settle(own(1)) && s.Idle())
	pt.Equal(t, "ticks until a repeat", s.TicksUntilSent(s.Tick), pt.Never)
}

func TestOnASlowLinkOnlyABundleThatWasOvertakenIsRepeated(t *testing.T) {
	s := following(t)
	s.Clogged = true
	for range 3 {
		s.Propose(commands)
	}
	s.Sent("Forward>b Forward>b Forward>b")
	s.Settle(own(2))
	s.Ticks(100, s.Tick)
	pt.Equal(t, "the repeat", ledger.Packed(s.Sent("Forward>b")[0].Data).ID(), own(1))
}

func TestBundlesThatWereLostTogetherWaitForOneTimeout(t *testing.T) {
	s := following(t)
	for range 3 {
		s.Propose(commands)
	}
	s.Sent("Forward>b Forward>b Forward>b")
	s.TicksUntilSent(s.Tick)
	s.Sent("Forward>b")
	s.Propose(commands)
	s.Sent("Forward>b")

	s.Settle(own(1))
	s.Ticks(1, s.Tick)
	repeats := s.Sent("Forward>b Forward>b")
	pt.Equal(t, "the repeats", []ledger.ID{ledger.Packed(repeats[0].Data).ID(), ledger.Packed(repeats[1].Data).ID()}, []ledger.ID{own(2), own(3)})
	s.Settle(own(2))
	s.Ticks(1, s.Tick)
	s.Sent("")
}

func TestOnlyTheOldestBundleIsRepeatedToAPeerThatReturnsNoEcho(t *testing.T) {
	s := &script{Fixture: pt.New(t, "a b c"), phase: 1}
	s.Proposals = proposals.New(s.Peers, s)
	beat := s.Heartbeat(wire.Beat{Phase: 1, Led: true})
	beat.Seal, beat.Protocol, beat.Past = 0, 0, nil
	s.HearMessage("b", beat)
	s.Propose(commands)
	s.Propose(commands)
	s.Sent("Forward>b Forward>b")
	s.TicksUntilSent(s.Tick)
	s.Sent("Forward>b")
	s.Settle(own(1))
	s.Ticks(1, s.Tick)
	s.Sent("")
}

func TestPendingBundlesFollowTheCoordinator(t *testing.T) {
	s := following(t)
	s.Propose(commands)
	s.Sent("Forward>b")
	s.Crash("b")
	s.Propose(commands)
	pt.True(t, "there is no way to a coordinator", !s.Routed())

	s.Hear("c", wire.Beat{Phase: 1, Led: true}) // c still reaches b
	s.Reroute()
	s.Reroute()
	s.Sent("Relay>c Relay>c")

	s.phase, s.leading = 3, true
	s.Reroute()
	pt.Equal(t, "queued in its own log", s.queued, []ledger.ID{own(1), own(2)})
}

func TestAFollowerPassesOnOnlyRelaysAndACoordinatorQueuesOnlyGenuineBundles(t *testing.T) {
	s, bundle := following(t), ledger.Pack(own(9), commands)
	s.OnForward(&wire.Message{Kind: wire.KindForward, Value: ledger.Digest(bundle), Data: bundle})
	s.Sent("")
	s.OnForward(&wire.Message{Kind: wire.KindRelay, Value: ledger.Digest(bundle), Data: bundle})
	forwarded := s.Sent("Forward>b")[0]

	s.leading = true
	s.OnForward(&wire.Message{Kind: wire.KindForward, Value: rounds.Value{1}, Data: bundle})
	s.OnForward(&forwarded)
	pt.Equal(t, "queued", s.queued, []ledger.ID{own(9)})
}

func TestAWithdrawnChangeIsRepeatedAsAnEmptyBundleUnderItsID(t *testing.T) {
	s := following(t)
	s.Withdraw(s.ProposeChange(pt.Configuration(2, "a b")))
	s.Sent("Forward>b")
	s.Hurry()
	s.TicksUntilSent(s.Tick)
	pt.Equal(t, "the repeat", s.Sent("Forward>b")[0].Data, ledger.Pack(own(1), nil))
}

func TestPendingBundlesAreBoundedInNumberAndByTheLedgersSpan(t *testing.T) {
	s := following(t)
	last := uint64(0)
	for !s.Full() && last < 100 {
		last = s.Propose(commands)
	}
	pt.Equal(t, "pending when full", last, 16)
	for s.InSpan() && last < 100 { // all but the first commit
		s.Settle(own(last))
		last = s.Propose(commands)
	}
	pt.Equal(t, "the last sequence while the first is pending", last, ledger.SessionSpan)
}

func TestASnapshotCoversOnlyTheBundlesThatItsLedgerHasTaken(t *testing.T) {
	s, l := following(t), &ledger.Ledger{}
	s.Propose(commands)
	s.Propose(commands)
	pt.Equal(t, "covered by a ledger that does not know a", s.Covered(l), nil)
	l.Found(pt.Founding("a b c"))
	l.Enter(1, ledger.Pack(own(2), commands), func(ledger.ID) uint64 { return 0 })
	pt.Equal(t, "covered", s.Covered(l), []ledger.Packed{ledger.Pack(own(2), commands)})
}
