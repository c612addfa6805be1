package joining_test

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/log/internal/joining"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is the admissions of a, which coordinates and has decided 100 slots. It stands in for the roster.
type script struct {
	*pt.Fixture
	*joining.Admissions
	self      joining.Self
	objection error
}

func (s *script) SetApplicants(all []members.Member)    { s.Enter(s.self.Latest, pt.Resolve, all...) }
func (s *script) Runnable(members.Configuration) error  { return s.objection }
func (s *script) Objection(members.Configuration) error { return s.objection }

func admitting(t *testing.T, places string) *script {
	s := &script{Fixture: pt.New(t, places), self: joining.Self{Latest: pt.Configuration(1, places), Leading: true, CanPropose: true, Decided: 100}}
	s.Admissions = joining.New(s.Peers, s)
	return s
}

func (s *script) join(name string, a wire.Application) joining.Step {
	return s.OnJoin(pt.Member(name), &wire.Message{Kind: wire.KindJoin, Application: &a}, s.self)
}

func (s *script) next() standing.Step { return s.Next(s.self).Action }

// change lets the barrier commit as bundle 1, and returns the places of the change, which is bundle 2.
func (s *script) change() []members.Place {
	s.Helper()
	barrier := s.Next(s.self)
	pt.Equal(s.T, "the first step", barrier.Action, standing.Barrier)
	s.Proposed(barrier, 1)
	pt.Equal(s.T, "the step until the barrier commits", s.next(), standing.Wait)
	s.Committed(1)
	step := s.Next(s.self)
	s.Proposed(step, 2)
	return step.Change.Places
}

var caughtUp = wire.Beat{Applied: 100}

func TestANewIDIsAdmittedWithoutAVoteAndOneAtATime(t *testing.T) {
	s, candidate := admitting(t, "a b"), wire.Application{Known: 1, Role: members.Candidate}
	pt.Equal(t, "for another epoch", s.join("c", wire.Application{Role: members.Candidate}).Action, standing.Wait)
	step := s.join("c", candidate)
	pt.Equal(t, "the change", step.Change.Places, pt.Configuration(2, "a b c:candidate").Places)
	s.Proposed(step, 1)
	pt.Equal(t, "for d meanwhile", s.join("d", candidate).Action, standing.Wait)
	s.Committed(1)
	pt.Equal(t, "for d afterwards", s.join("d", candidate).Action, standing.Change)
}

func TestANewIDIsToldWhyItIsRefused(t *testing.T) {
	s, application := admitting(t, "a b"), joining.Apply(pt.New(t, "b").Peers, 0)
	s.objection = errors.New("too many voters")
	for role, why := range map[members.Role]string{members.Voter: `no member "c"`, members.Candidate: "too many voters"} {
		pt.Equal(t, "the step", s.join("c", wire.Application{Known: 1, Role: role}).Action, standing.Wait)
		m := s.Sent("Refusal>c")[0]
		pt.True(t, "the reason is news once", application.OnRefusal(&m) && !application.OnRefusal(&m))
		pt.Fails(t, application.Refusal(), why)
	}
}

func TestAFollowerPassesAnApplicationToItsCoordinator(t *testing.T) {
	s := admitting(t, "a b")
	s.self.Leading, s.self.Phase = false, 1
	s.Hear("b", wire.Beat{Phase: 1, Led: true})
	s.join("c", wire.Application{Known: 1, Role: members.Candidate})
	pt.Equal(t, "its author", s.Sent("Join>b")[0].Detour.From, pt.Member("c"))
}

func TestACandidateGetsItsVoteOnlyWhileItKeepsUpAndTheQuorumIsSafe(t *testing.T) {
	s := admitting(t, "a b:nonvoter c:candidate")
	s.Hear("b", caughtUp)
	s.Hear("c", wire.Beat{Applied: 99})
	pt.Equal(t, "the step while it is behind", s.next(), standing.Wait)
	s.Hear("c", caughtUp)
	s.objection = errors.New("no live quorum")
	pt.Equal(t, "the step against an objection", s.next(), standing.Wait)
	s.objection = nil
	pt.Equal(t, "the change", s.change(), pt.Configuration(2, "a b:nonvoter c").Places)

	s.Crash("c")
	step := s.Next(s.self)
	pt.True(t, "the change is withdrawn", step.Action == standing.Withdraw && step.Bundle == 2)
}

func TestAnApplicantTakesAPlaceOnlyWhileNoVoterHearsItsMember(t *testing.T) {
	s := admitting(t, "a b c")
	s.join("c'", wire.Application{Known: 1, Waited: timing.ProbationTicks})
	s.Hear("b c c'", caughtUp)
	pt.Equal(t, "the step while a hears c", s.next(), standing.Wait)
	s.Silence("c")
	s.Ticks(timing.SuspectTicks + 1)
	s.Hear("b", wire.Beat{Hears: pt.Seats(2)})
	pt.Equal(t, "the step while b does", s.next(), standing.Wait)
	s.Hear("b", wire.Beat{})
	pt.Equal(t, "the change", s.change(), pt.Configuration(2, "a b c'").Places)
}

func TestTheFirstApplicantServesItsProbationAndIsDroppedWhenItStopsApplying(t *testing.T) {
	s := admitting(t, "a b c:nonvoter")
	listed := func(name string) bool { return s.Peers.Find(pt.Member(name)) != nil }
	apply, tick := func() { s.join("c'", wire.Application{Known: 1}) }, func() { s.Tick(s.self.Latest) }
	apply()
	s.Hear("c'", caughtUp)
	s.join("c''", wire.Application{Known: 1})
	pt.True(t, "the second is no peer", !listed("c''"))
	pt.Equal(t, "ticks until the barrier", s.TicksUntil(func() bool { apply(); tick(); return s.next() == standing.Barrier }), timing.ProbationTicks)
	pt.Equal(t, "ticks until it is dropped", s.TicksUntil(func() bool { tick(); return !listed("c'") }), 2*timing.SuspectTicks+1)
}

func TestANewcomerAppliesAtEveryTickUntilAPeerAnswersAndThenLessOften(t *testing.T) {
	f := pt.New(t, "b")
	application := joining.Apply(f.Peers, members.NonVoter)
	f.Ticks(3, func() { application.Tick(7) })
	pt.Equal(t, "the third", f.Sent("Join>b Join>b Join>b")[2].Application, &wire.Application{Known: 7, Role: members.NonVoter, Waited: 3})
	f.Hear("b", wire.Beat{})
	f.Ticks(3, func() { application.Tick(7) })
	f.Sent("Join>b")
}
