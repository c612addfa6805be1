package rounds_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/rounds"
)

// notebook is the state of a process that writes down what it last heard.
type notebook struct {
	Proposal    rounds.Value
	Heard       string
	Coordinator rounds.Process
}

type notebookSpec = rounds.Spec[notebook, rounds.Value]

func noteTaker(change func(*notebookSpec)) rounds.Algorithm {
	return rounds.Define("noteTaker", func(int) (notebookSpec, error) {
		spec := notebookSpec{
			Init:     func(v rounds.Value) notebook { return notebook{Proposal: v} },
			Decision: func(s notebook) rounds.Option { return rounds.Option{Value: s.Proposal, Valid: s.Heard != ""} },
			Rounds: []rounds.Round[notebook, rounds.Value]{{
				Send: func(c rounds.Context, s notebook, to rounds.Process) (rounds.Value, bool) {
					return s.Proposal, to != c.Self
				},
				Ready: func(rounds.Context, notebook, rounds.Mailbox[rounds.Value]) bool { return true },
				Update: func(c rounds.Context, s notebook, in rounds.Mailbox[rounds.Value]) notebook {
					s.Heard, s.Coordinator = "", c.Coordinator
					for q, v := range in.All() {
						s.Heard += fmt.Sprintf("%d=%v;", q, v)
					}
					return s
				},
			}},
		}
		if change != nil {
			change(&spec)
		}
		return spec, nil
	})
}

func noteTakerFor(t *testing.T, n int, change func(*notebookSpec)) *rounds.Machine {
	t.Helper()
	m, err := noteTaker(change).For(n)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func wantErrorWith(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("want an error with %q, got %v", want, err)
	}
}

func TestDefineValidatesTheSpec(t *testing.T) {
	for _, c := range []struct {
		want   string
		change func(*notebookSpec)
	}{
		{"needs Init, Decision", func(s *notebookSpec) { s.Init = nil }},
		{"needs Init, Decision", func(s *notebookSpec) { s.Decision = nil }},
		{"at least one round", func(s *notebookSpec) { s.Rounds = nil }},
		{"round 0 of its Spec", func(s *notebookSpec) { s.Rounds[0].Send = nil }},
		{"round 0 of its Spec", func(s *notebookSpec) { s.Rounds[0].Update = nil }},
		{"round 0 of its Spec", func(s *notebookSpec) { s.Rounds[0].Ready = nil }},
		{"unknown Lag", func(s *notebookSpec) { s.Lag = 7 }},
		{"must set Adopt", func(s *notebookSpec) { s.Lag = rounds.Adopt }},
		{"must set Adopt", func(s *notebookSpec) { s.Adopt = func(s notebook, _ rounds.Value) notebook { return s } }},
		{"must have the Lag Skip", func(s *notebookSpec) { s.Coordinated = true }},
		{"rotating coordinator", func(s *notebookSpec) { s.Rotating = true }},
		{"rotating coordinator", func(s *notebookSpec) {
			s.Traits = rounds.Traits{Coordinated: true, Lag: rounds.Skip, Rotating: true, Symmetric: true}
		}},
		{"claims 4 crashes", func(s *notebookSpec) { s.Crashes = 4 }},
		{"-1 corruptions", func(s *notebookSpec) { s.Corruptions = -1 }},
		{"survives half", func(s *notebookSpec) { s.Crashes = 2 }},
		{"asks for 5 of 4", func(s *notebookSpec) { s.Predicate.RunKernel = 5 }},
		{"asks for 5 of 4", func(s *notebookSpec) { s.Predicate.RunLiars = 5 }},
		{"asks for -1 of 4", func(s *notebookSpec) { s.Predicate.RoundLiars = -1 }},
		{"asks for -1 of 4", func(s *notebookSpec) { s.Predicate.Global = []rounds.GoodRound{{Uniform: -1}} }},
	} {
		_, err := noteTaker(c.change).For(4)
		wantErrorWith(t, err, c.want)
	}
	for _, n := range []int{-1, 0, rounds.MaxProcesses + 1} {
		_, err := noteTaker(nil).For(n)
		wantErrorWith(t, err, "N must be from 1 to 64")
	}
	// A synchronous algorithm needs no Ready and may survive all crashes but one.
	noteTakerFor(t, 4, func(s *notebookSpec) { s.Synchronous, s.Crashes, s.Rounds[0].Ready = "it is a toy", 3, nil })
}

func TestDefinePassesOnTheBuildersError(t *testing.T) {
	cause := errors.New("too few")
	_, err := rounds.Define("picky", func(int) (notebookSpec, error) { return notebookSpec{}, cause }).For(2)
	if !errors.Is(err, cause) || err.Error() != "picky cannot run at N=2: too few" {
		t.Errorf("got %v", err)
	}
}

func defineWithState[S comparable]() error {
	_, err := rounds.Define("typed", func(int) (rounds.Spec[S, bool], error) {
		return rounds.Spec[S, bool]{
			Traits:   rounds.Traits{Synchronous: "it is a toy"},
			Init:     func(rounds.Value) (s S) { return s },
			Decision: func(S) rounds.Option { return rounds.Option{} },
			Rounds: []rounds.Round[S, bool]{{
				Send:   func(rounds.Context, S, rounds.Process) (bool, bool) { return false, false },
				Update: func(_ rounds.Context, s S, _ rounds.Mailbox[bool]) S { return s },
			}},
		}, nil
	}).For(1)
	return err
}

func TestDefineRefusesStateThatCannotBeStored(t *testing.T) {
	wantErrorWith(t, defineWithState[struct{ hidden int }](), "field hidden")
	wantErrorWith(t, defineWithState[struct{ rounds.Option }](), "field Option")
	wantErrorWith(t, defineWithState[struct {
		Tagged int `codec:"-"`
	}](), "field Tagged")
	wantErrorWith(t, defineWithState[[2]*int](), "*int is not plain data")
	wantErrorWith(t, defineWithState[float64](), "float64 is not plain data")
	if err := defineWithState[[2]notebook](); err != nil {
		t.Error(err)
	}
}

func TestAllowsJudgesOneProcess(t *testing.T) {
	for _, c := range []struct {
		name             string
		predicate        rounds.Predicate
		allowed, refused [2]rounds.Set
	}{
		{"corruptions", rounds.Predicate{}, [2]rounds.Set{0b111, 0b011}, [2]rounds.Set{0b111, 0b001}},
		{"SHO within HO", rounds.Predicate{}, [2]rounds.Set{0, 0}, [2]rounds.Set{0b001, 0b011}},
		{"Each", rounds.Predicate{Each: func(_, sho rounds.Set) bool { return sho.Has(2) }}, [2]rounds.Set{0b100, 0b100}, [2]rounds.Set{0b100, 0}},
		{"Pair", rounds.Predicate{Pair: func(a, b rounds.Set) bool { return a&b != 0 }}, [2]rounds.Set{0b010, 0b010}, [2]rounds.Set{0, 0}},
		{"kernel", rounds.Predicate{RoundKernel: 2}, [2]rounds.Set{0b011, 0b011}, [2]rounds.Set{0b011, 0b001}},
	} {
		m := noteTakerFor(t, 3, func(s *notebookSpec) { s.Corruptions, s.Predicate = 1, c.predicate })
		if !m.Allows(c.allowed[0], c.allowed[1]) || m.Allows(c.refused[0], c.refused[1]) {
			t.Errorf("%s: want %v allowed and %v refused", c.name, c.allowed, c.refused)
		}
	}
}

func TestForgeriesFollowEveryChoice(t *testing.T) {
	values := []rounds.Value{{1}, {2}}
	forgeries := func(forge func([]rounds.Value, func(int) int) rounds.Value) (names []string) {
		for _, m := range noteTakerFor(t, 3, func(s *notebookSpec) { s.Rounds[0].Forge = forge }).Forgeries(5, values) {
			names = append(names, m.String())
		}
		return names
	}
	uneven := func(values []rounds.Value, choose func(int) int) rounds.Value {
		if choose(3) == 1 {
			return values[choose(len(values))]
		}
		return rounds.Value{}
	}
	if got := forgeries(uneven); !slices.Equal(got, []string{"v0", "v1", "v2", "v0"}) {
		t.Errorf("got %v", got)
	}
	if got := forgeries(nil); got != nil {
		t.Errorf("a round without Forge gave %v", got)
	}
	for count, want := range map[int]int{1 << 16: 1 << 16, 1<<16 + 1: 0} {
		if got := forgeries(func(_ []rounds.Value, choose func(int) int) rounds.Value { return values[choose(count)%2] }); len(got) != want {
			t.Errorf("%d choices gave %d forgeries, want %d", count, len(got), want)
		}
	}
}
