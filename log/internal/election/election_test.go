package election_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/log/internal/election"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is the election of a, whose own state is self. Of three voters, phase 1 is b's.
type script struct {
	*pt.Fixture
	*election.Election
	self election.Self
}

func electing(t *testing.T, places, hint string) *script {
	f := pt.New(t, places)
	s := &script{Fixture: f, Election: election.New(f.Out, f.Peers)}
	s.Hint(strings.Fields(hint))
	return s
}

// wait returns the ticks until the replica stands.
func (s *script) wait() int {
	if s.Stand(s.self) {
		return 0
	}
	return s.TicksUntil(func() bool { return s.Stand(s.self) })
}

func TestAReplicaStandsOnlyWhenAQuorumHasNoCoordinator(t *testing.T) {
	s := electing(t, "a b c", "a b c")
	pt.Equal(t, "the wait when it is alone", s.wait(), pt.Never)
	s.Hear("c", wire.Beat{Phase: 1, Led: true})
	pt.Equal(t, "the wait while c follows b", s.wait(), pt.Never)
	s.Hear("c", wire.Beat{Phase: 1})
	pt.Equal(t, "the wait once c has lost b too", s.wait(), 0)
}

func TestTheFirstInTheHintDoesNotDisplaceAWorkingCoordinator(t *testing.T) {
	s := electing(t, "a b c", "a b c")
	s.Hear("b", wire.Beat{Phase: 1, Led: true})
	s.Hear("c", wire.Beat{})
	pt.Equal(t, "the wait", s.wait(), pt.Never)
	s.Conclude(1, false)
	pt.True(t, "b coordinates, which is news", s.Coordinator() == "b" && s.Out.Changed)
}

func TestACandidateGivesAHeadStartToEachBetterOne(t *testing.T) {
	for _, c := range []struct {
		when, hint string
		b          wire.Beat
		self       election.Self
		wait       int
	}{
		{when: "it is second", hint: "b a c", wait: 3},
		{when: "it is third", hint: "c b a", wait: 6},
		{when: "the first is unfit", hint: "b a c", b: wire.Beat{Unfit: true}, wait: 0},
		{when: "its own disk is slow", hint: "a b c", self: election.Self{WriteTicks: 6}, wait: 6},
		{when: "there is no hint", wait: 6},
		{when: "its phase is new", hint: "a b c", self: election.Self{CalmUntil: 4}, wait: 4},
		{when: "it is far behind", hint: "a b c", b: wire.Beat{Decided: members.Window + 1}, wait: pt.Never},
	} {
		s := electing(t, "a b c", c.hint)
		s.self = c.self
		s.Hear("b", c.b)
		s.Hear("c", wire.Beat{})
		pt.Equal(t, "the wait when "+c.when, s.wait(), c.wait)
	}
}

func TestTheLastEpochsCoordinatorGoesFirstInTheNext(t *testing.T) {
	s := electing(t, "a b c", "c b a")
	s.Hear("b c", wire.Beat{})
	s.Conclude(3, true)
	s.Restart()
	pt.True(t, "a is expected", s.Coordinator() == "" && s.Expected() == "a")
	s.self.WriteTicks = 6
	pt.Equal(t, "the wait, though its disk is slow", s.wait(), 0)
}

func TestTheOthersWaitAFailureTimeoutForTheLastEpochsCoordinator(t *testing.T) {
	for _, c := range []struct {
		when           string
		known, crashed bool
		b              wire.Beat
		wait           int
	}{
		{when: "it runs", known: true, wait: timing.SuspectTicks},
		{when: "its disk is slow", known: true, b: wire.Beat{Unfit: true}, wait: timing.SuspectTicks},
		{when: "a is a newcomer that never saw it", wait: timing.SuspectTicks},
		{when: "it has crashed", known: true, crashed: true, wait: 0},
	} {
		s := electing(t, "a b c", "a b c")
		s.Restart()
		s.Hear("b", wire.Beat{Phase: 1, Led: c.known})
		s.Conclude(1, false)
		s.Restart()
		s.Hear("c", wire.Beat{})
		if s.Hear("b", c.b); c.crashed {
			s.Crash("b")
		}
		pt.Equal(t, "the wait when "+c.when, s.wait(), c.wait)
	}
}

func TestACoordinatorStepsDownWithoutAQuorumOrForALaterOne(t *testing.T) {
	s, self := electing(t, "a b c", ""), election.Self{Phase: 3, Leading: true}
	s.Hear("b", wire.Beat{Phase: 4})
	pt.True(t, "a failed candidate's phase does not count", !s.MustStepDown(self))
	s.Hear("b", wire.Beat{Phase: 4, Led: true})
	pt.True(t, "a later coordinator does", s.MustStepDown(self))
	s.Crash("b")
	pt.True(t, "it cannot go on alone", s.MustStepDown(self))
}

func TestAStuckCoordinatorStepsDownOnlyIfTheOthersCanDoWithoutIt(t *testing.T) {
	s, self := electing(t, "a b c", ""), election.Self{Phase: 3, Leading: true, WriteTicks: timing.StalledTicks + 1}
	s.Hear("b", wire.Beat{})
	s.Hear("c", wire.Beat{Unfit: true})
	pt.True(t, "it stays while c is slow too", !s.MustStepDown(self))
	s.Hear("c", wire.Beat{})
	pt.True(t, "it steps down", s.MustStepDown(self))
}

func TestALeavingCoordinatorAsksTheBestSuccessorAndStandsNoMore(t *testing.T) {
	s := electing(t, "a b c", "a c b")
	s.Hear("b c", wire.Beat{Phase: 3})
	s.HandOver(3)
	s.Sent("")
	s.Leave()
	s.HandOver(3)
	s.HandOver(3)
	pt.Equal(t, "the phase to take over from", s.Sent("TakeOver>c")[0].Phase, 3)
	pt.True(t, "it stands no more", s.wait() == pt.Never && !s.TakeOver(s.self))
}

func TestATransferGoesOnlyToAVoterThatCouldWin(t *testing.T) {
	s := electing(t, "a b c d:nonvoter", "")
	transfer := func(to string, retry *timing.Retry) error { _, err := s.Transfer(to, retry); return err }
	s.Hear("b d", wire.Beat{Phase: 1, Led: true})
	pt.Fails(t, transfer("d", &timing.Retry{}), `no voter "d"`)
	pt.Fails(t, transfer("c", &timing.Retry{}), `cannot reach "c"`)
	own, _ := s.Transfer("a", &timing.Retry{})
	pt.True(t, "a may take over from a working coordinator", own && s.TakeOver(s.self))

	var retry timing.Retry
	var err error
	s.TicksUntil(func() bool { err = transfer("b", &retry); return err != nil })
	s.Sent("TakeOver>b TakeOver>b")
	pt.Fails(t, err, `"b" does not reach a quorum`)
}
