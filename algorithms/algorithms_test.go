package algorithms

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/rounds"
)

var v0, v1, v2, v3 = rounds.Value{0}, rounds.Value{1}, rounds.Value{2}, rounds.Value{3}

func mustFor(t *testing.T, a rounds.Algorithm, n int) *rounds.Machine {
	t.Helper()
	m, err := a.For(n)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// script runs an algorithm in lock-step.
type script struct {
	*testing.T
	run *rounds.LockStep
	n   int
}

func start(t *testing.T, a rounds.Algorithm, proposals ...rounds.Value) script {
	t.Helper()
	run, err := rounds.NewLockStep(a, proposals...)
	if err != nil {
		t.Fatal(err)
	}
	return script{t, run, len(proposals)}
}

// steps runs a round for each set, in which all hear that set.
func (s script) steps(coordinator rounds.Process, heard ...rounds.Set) {
	s.Helper()
	for _, ho := range heard {
		s.step(slices.Repeat([]rounds.Hearing{{HO: ho, Coordinator: coordinator}}, s.n)...)
	}
}

func (s script) step(hearings ...rounds.Hearing) {
	s.Helper()
	if err := s.run.Step(hearings...); err != nil {
		s.Fatal(err)
	}
}

// decided requires the decisions, by process, as in "v1 ? v1".
func (s script) decided(want string) {
	s.Helper()
	var got []string
	for p := range rounds.Process(s.n) {
		got = append(got, s.run.Decision(p).String())
	}
	if strings.Join(got, " ") != want {
		s.Errorf("after %d rounds the decisions are %v, want [%s]", s.run.Round(), got, want)
	}
}

func TestLastVotingPrefersTheCoordinatorsProposal(t *testing.T) {
	s := start(t, LastVoting(), v3, v1, v2)
	s.steps(1, 0b111, 0b111, 0b111)
	s.decided("? ? ?")
	s.steps(1, 0b111)
	s.decided("v1 v1 v1")
}

func TestLastVotingKeepsAnAdoptedNoOp(t *testing.T) {
	s := start(t, LastVoting(), v0, v1, v2)
	s.steps(0, 0b111)
	s.step(rounds.Hearing{HO: 0b001}, rounds.Hearing{}, rounds.Hearing{})
	s.steps(0, 0, 0)
	s.steps(2, 0b101, 0b111, 0b111, 0b111)
	s.decided("v0 v0 v0")
}

func TestChandraTouegRotatesWhateverItIsTold(t *testing.T) {
	s := start(t, ChandraToueg(), v1, v2, v3)
	s.steps(2, 0, 0, 0, 0)
	s.steps(2, 0b111, 0b111, 0b111, 0b111)
	s.decided("v2 v2 v2")
}

func TestChandraTouegRelaysADecision(t *testing.T) {
	s := start(t, ChandraToueg(), v1, v2, v3)
	s.steps(0, 0b111, 0b111, 0b111)
	s.step(rounds.Hearing{}, rounds.Hearing{}, rounds.Hearing{HO: 0b001})
	s.decided("? ? v1")
	s.steps(0, 0, 0, 0, 0b100)
	s.decided("v1 v1 v1")
}

func TestTwoThirdsVotesForTheMajorityAndDecidesOnUnanimity(t *testing.T) {
	s := start(t, TwoThirds(), v1, v2, v2, v3)
	s.steps(0, 0b1001, 0b0111)
	s.decided("? ? ? ?")
	s.steps(0, 0b1011)
	s.decided("v2 v2 v2 v2")
}

func TestTiesGoToTheSmallestValue(t *testing.T) {
	for _, a := range []rounds.Algorithm{OneThirdRule(), ATE(Thresholds{}), UniformVoting()} {
		s := start(t, a, v3, v2, v3, v2)
		s.steps(0, 0b1111, 0b1111, 0b1111, 0b1111)
		s.decided("v2 v2 v2 v2")
	}
}

func TestUTEFallsBackOnTheDefaultValue(t *testing.T) {
	s := start(t, UTE(Thresholds{}), v1, v2, v3)
	s.steps(0, 0b111, 0b111)
	s.decided("? ? ?")
	s.steps(0, 0b111, 0b111)
	s.decided("v0 v0 v0")
}

func TestEIGByzDecidesTheMajorityAfterFPlusOneRounds(t *testing.T) {
	s := start(t, EIGByz(2), v1, v2, v2, v3, v2)
	s.steps(0, 0b11110, 0b10111)
	s.decided("? ? ? ? ?")
	s.steps(0, 0b11110)
	s.decided("v2 v2 v2 v2 v2")
}

func TestRotatingCoordinatorDecidesTheFirstValueThatAllHear(t *testing.T) {
	s := start(t, RotatingCoordinator(), v1, v2, v3)
	s.steps(0, 0b110, 0b110, 0b110)
	s.decided("v2 v2 v2")
}

func TestFaultsSurvived(t *testing.T) {
	for _, c := range []struct {
		algorithm string
		members   func(crashes int) int
	}{
		{"lastvoting", func(f int) int { return 2*f + 1 }},
		{"chandratoueg", func(f int) int { return 2*f + 1 }},
		{"uniformvoting", func(f int) int { return 2*f + 1 }},
		{"twothirds", func(f int) int { return 3*f + 1 }},
		{"onethirdrule", func(f int) int { return 3*f + 1 }},
		{"ute", func(f int) int { return 2*f + 1 }},
		{"ute:alpha=2", func(f int) int { return 4*2 + 2*f + 1 }},
		{"ate", func(f int) int { return 3*f + 1 }},
		{"ate:alpha=2", func(f int) int { return 6*2 + 3*f + 1 }},
	} {
		a, err := Parse(c.algorithm)
		if err != nil {
			t.Fatal(err)
		}
		for f := 0; c.members(f+1) <= rounds.MaxProcesses; f++ {
			for n := c.members(f); n < c.members(f+1); n++ {
				if got := mustFor(t, a, n).Traits(); got.Crashes != f || got.Synchronous != "" {
					t.Errorf("%s at N=%d: want %d crashes on any network, got %+v", c.algorithm, n, f, got)
				}
			}
		}
	}
	for _, a := range []rounds.Algorithm{EIGByz(1), RotatingCoordinator(), FourFifths(1)} {
		if mustFor(t, a, 6).Traits().Synchronous == "" {
			t.Errorf("%s does not say that it is unsafe on a network", a.Name())
		}
	}
}

func TestParametersMustFitN(t *testing.T) {
	for _, c := range []struct {
		algorithm rounds.Algorithm
		n         int
		want      string
	}{
		{UTE(Thresholds{Alpha: 1}), 4, "α=1 needs at least 5 members"},
		{UTE(Thresholds{T: 1}), 4, "must both be at least 2"},
		{UTE(Thresholds{Alpha: 1, E: 3}), 6, "must both be at least 4"},
		{UTE(Thresholds{T: 3}), 3, "would wait for 4 messages"},
		{UTE(Thresholds{Alpha: 1, E: 4}), 5, "would wait for 6 messages"},
		{UTE(Thresholds{Alpha: -1}), 5, "must each be from 0"},
		{ATE(Thresholds{Alpha: 1}), 6, "α=1 needs at least 7 members"},
		{ATE(Thresholds{T: 1, E: 2}), 4, "must be at least 2(N+2α−E−1), which is 2"},
		{ATE(Thresholds{E: 1}), 4, "would wait for 5 messages"},
		{ATE(Thresholds{Alpha: 1, E: 6}), 7, "would wait for 8 messages"},
		{ATE(Thresholds{T: 65}), 4, "must each be from 0"},
		{EIGByz(-1), 4, "must be from 0"},
		{EIGByz(4), 4, "must be from 0"},
		{EIGByz(1), 3, "needs at least 4 members"},
		{EIGByz(5), 16, "leaves"},
		{FourFifths(1), 5, "f=1 needs at least 6 members"},
		{FourFifths(2), 10, "f=2 needs at least 11 members"},
		{FourFifths(0), 4, "must be from 1"},
		{FourFifths(math.MaxInt), 6, "must be from 1"},
	} {
		if _, err := c.algorithm.For(c.n); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s at N=%d: want an error with %q, got %v", c.algorithm.Name(), c.n, c.want, err)
		}
	}
}
