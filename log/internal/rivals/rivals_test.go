package rivals_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/identity"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/rivals"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is a's judge of b, whose first start has voted in its write 5 and is running.
type script struct {
	*pt.Fixture
	*rivals.Judge
}

// The session of a second start of b.
const second = pt.PeerSession + 1

func judging(t *testing.T) *script {
	f := pt.New(t, "a b c")
	s := &script{f, rivals.New(f.Peers, f.Identity(identity.Config{}, wire.Identity{Latest: pt.Configuration(1, "a b c")}))}
	m := s.Heartbeat(wire.Beat{})
	m.Life.Writes, m.Life.Voted = 5, 5
	pt.Equal(t, "the ruling on the first start", s.Rule(s.Peer("b"), m), rivals.Heed)
	s.HearMessage("b", m)
	return s
}

// rule judges a heartbeat of a start of b, whose directory has so many writes of the first start's.
func (s *script) rule(session, writes uint64) rivals.Ruling {
	m := s.Heartbeat(wire.Beat{})
	m.Life = wire.Life{Session: session, Began: writes, Writes: writes}
	m.Past.Starts, m.Past.Recent = []standing.Start{{Session: pt.PeerSession, Writes: writes}}, []uint64{pt.PeerSession}
	return s.Rule(s.Peer("b"), m)
}

// answer has a start of b answer the probe that has just been sent.
func (s *script) answer(session uint64) {
	s.Helper()
	m := s.Sent("Probe>b")[0]
	m.Life.Session = session
	s.OnProbeReply(s.Peer("b"), &m)
}

func claim(name string, session uint64) wire.Claim {
	return wire.Claim{Member: pt.Member(name), Session: session}
}

func TestASecondStartIsIgnoredAndIsTurnedAwayOnlyAfterTheHolderHasAnswered(t *testing.T) {
	s := judging(t)
	pt.Equal(t, "the ruling", s.rule(second, 5), rivals.Ignore)
	s.answer(pt.PeerSession)
	pt.Equal(t, "the ruling", s.rule(second, 5), rivals.Ignore)
	m := s.Sent("Rejected>b")[0]
	pt.True(t, "the rejection names both starts", m.Session == second && m.Ticket == pt.PeerSession)
	pt.Equal(t, "the verdict", s.Contest(claim("b", pt.PeerSession), claim("b", second)), wire.Reject)
}

func TestAMemberThatHasMerelyRestartedIsNeverTurnedAway(t *testing.T) {
	s := judging(t)
	s.Silence("b")
	pt.Equal(t, "the ruling while the first start seems to run", s.rule(second, 5), rivals.Ignore)
	s.answer(second)
	pt.Equal(t, "the verdict", s.Contest(claim("b", pt.PeerSession), claim("b", second)), wire.Defer)
	s.Ticks(timing.SuspectTicks + 1)
	pt.Equal(t, "the ruling after its silence", s.rule(second, 5), rivals.Heed)
	s.Sent("")
	s.Peers.Disconnected("b")
	pt.Equal(t, "the ruling on a late message of the first start", s.Rule(s.Peer("b"), &wire.Message{Life: wire.Life{Session: pt.PeerSession}}), rivals.Ignore)
}

func TestAStartThatLacksAVoteIsRefusedAndSpoilsNothingForOneThatHasIt(t *testing.T) {
	s := judging(t)
	s.Crash("b")
	pt.Equal(t, "the ruling on an old copy", s.rule(second, 4), rivals.Refuse)
	pt.Equal(t, "the ruling on the original", s.rule(second+1, 5), rivals.Heed)
}

func TestAStartThatDoesNotFollowFromTheHolderIsRefusedOnlyAfterAWaitAndWithAQuorum(t *testing.T) {
	s := judging(t)
	s.Crash("b")
	s.rule(second, 5) // a copy, which may have voted unseen
	doubted := func() bool { return s.rule(second+1, 5) != rivals.Ignore }
	pt.Equal(t, "ticks until a ruling", s.TicksUntil(doubted), timing.SuspectTicks+1)
	pt.Equal(t, "the ruling", s.rule(second+1, 5), rivals.RefuseIfQuorum)
}

func TestAnotherDirectoryIsChallengedOnlyWhileTheMemberWithItsIDRuns(t *testing.T) {
	s := judging(t)
	pt.True(t, "b' is challenged, and c' and d are not", s.Challenged(pt.Member("b'"), 1) && !s.Challenged(pt.Member("c'"), 1) && !s.Challenged(pt.Member("d"), 1))
	s.answer(pt.PeerSession)
	s.Crash("b")
	pt.True(t, "the start that ran beside b stays out", s.Challenged(pt.Member("b'"), 1))
	s.Sent("Rejected>b")
	pt.True(t, "a later one may replace b", !s.Challenged(pt.Member("b'"), 2))
}

func TestTheConnectionGoesToTheStartThatSpeaksForTheMember(t *testing.T) {
	s := judging(t)
	pt.Equal(t, "for the holder against a copy", s.Contest(claim("b", second), claim("b", pt.PeerSession)), wire.Prefer)
	pt.Equal(t, "for the member against a newcomer", s.Contest(claim("c'", 1), claim("c", 2)), wire.Prefer)
	pt.Equal(t, "for a stranger", s.Contest(claim("d", 1), claim("d", 2)), wire.Defer)
	preferred := func() bool { return s.Contest(claim("c", 1), claim("c", 2)) == wire.Prefer }
	pt.Equal(t, "ticks until a start that says nothing must yield", s.TicksUntil(preferred), timing.SuspectTicks/2+1)
}

func TestAProbeIsAnsweredByWhicheverStartItReaches(t *testing.T) {
	s := judging(t)
	s.OnProbe(s.Peer("b"), &wire.Message{Session: pt.PeerSession, Ticket: 3, Slot: 1})
	m := s.Sent("ProbeReply>b")[0]
	pt.True(t, "the reply repeats the probe, and introduces this start", m.Session == pt.PeerSession && m.Ticket == 3 && m.Slot == 1 && m.Past != nil)
}
