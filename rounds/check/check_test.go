package check_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
)

// altered returns voting with a two-thirds quorum, after a change to its Spec.
func altered(change func(s *spec, n int)) rounds.Algorithm {
	return rounds.Define("altered", func(n int) (spec, error) {
		s := voting(n, 2*n/3+1)
		change(&s, n)
		return s, nil
	})
}

func unaltered(*spec, int) {}

func majority(s *spec, n int) { *s = voting(n, n/2+1) }

// thenDo makes each update end with a further change.
func thenDo(change func(c rounds.Context, s *state, in mailbox)) func(*spec, int) {
	return func(sp *spec, _ int) {
		update := sp.Rounds[0].Update
		sp.Rounds[0].Update = func(c rounds.Context, s state, in mailbox) state {
			s = update(c, s, in)
			change(c, &s, in)
			return s
		}
	}
}

func counterexample(t *testing.T, a rounds.Algorithm, n int, o check.Options) *check.Counterexample {
	t.Helper()
	report, err := check.Run(a, n, o)
	var c *check.Counterexample
	if !errors.As(err, &c) {
		t.Fatalf("want a counterexample, got error %v and\n%v", err, report)
	}
	if held := report.Searches[len(report.Searches)-1].Held; len(held) != 0 {
		t.Errorf("the search that failed claims that %v held", held)
	}
	return c
}

func TestEachPropertyCanFail(t *testing.T) {
	decidesV1 := func(s *spec, _ int) {
		s.Decision = func(s state) rounds.Option {
			return rounds.Option{Value: rounds.Value{1}, Valid: s.Decided.Valid}
		}
	}
	for _, c := range []struct {
		property  check.Property
		n, rounds int
		change    func(*spec, int)
	}{
		{check.Agreement, 3, 2, majority},
		{check.Irrevocability, 4, 2, thenDo(func(_ rounds.Context, s *state, in mailbox) {
			if in.Len() == 1 {
				s.Decided = rounds.Option{}
			}
		})},
		{check.Integrity, 4, 1, decidesV1},
		{check.Validity, 4, 1, func(s *spec, n int) { decidesV1(s, n); s.Weak = true }},
		{check.Termination, 4, 1, func(s *spec, _ int) { s.Predicate.Global = s.Predicate.Global[:1] }},
		{check.Skippability, 4, 2, thenDo(func(_ rounds.Context, s *state, in mailbox) {
			if in.Len() == 0 && s.Decided.Valid {
				s.Decided.Value[1] = 1
			}
		})},
	} {
		a := altered(func(s *spec, n int) {
			if c.property == check.Skippability { // the mark that silence leaves is not part of the decision
				s.Decision = func(s state) rounds.Option { s.Decided.Value[1] = 0; return s.Decided }
			}
			c.change(s, n)
		})
		t.Run(string(c.property), func(t *testing.T) {
			got := counterexample(t, a, c.n, check.Options{})
			if got.Property != c.property || len(got.Hearings) != c.rounds {
				t.Errorf("want it broken in %d rounds, got %v", c.rounds, got)
			}
			if c.rounds > 1 && c.property != check.Skippability {
				if _, err := check.Run(a, c.n, check.Options{Phases: c.rounds - 1}); err != nil {
					t.Errorf("a shorter counterexample exists: %v", err)
				}
			}
		})
		t.Run(string(c.property)+" sampled", func(t *testing.T) {
			got := counterexample(t, a, c.n, check.Options{Samples: 5000, Only: c.property})
			if got.Property != c.property {
				t.Errorf("got %v", got)
			}
		})
	}
}

func TestOnlyPassesOverOtherProperties(t *testing.T) {
	report, err := check.Run(altered(majority), 3, check.Options{Only: check.Integrity})
	if err != nil || !slices.Equal(report.Searches[0].Held, []check.Property{check.Integrity}) {
		t.Errorf("want integrity alone to hold, got %v and\n%v", err, report)
	}
}

func TestCounterexampleReplaysInLockStep(t *testing.T) {
	for _, symmetric := range []bool{true, false} {
		a := altered(func(s *spec, n int) { majority(s, n); s.Symmetric = symmetric })
		c := counterexample(t, a, 5, check.Options{})
		run, err := rounds.NewLockStep(a, c.Proposals...)
		if err != nil {
			t.Fatal(err)
		}
		for _, hearings := range c.Hearings {
			if err := run.Step(hearings...); err != nil {
				t.Fatal(err)
			}
		}
		decided := map[rounds.Value]bool{}
		for p := range rounds.Process(5) {
			if d := run.Decision(p); d.Valid {
				decided[d.Value] = true
			}
		}
		if len(decided) != 2 {
			t.Errorf("symmetric=%v: the replay decided %v, not two values, in\n%v", symmetric, decided, c)
		}
	}
}

func TestAdoptingIsSafeOnlyWithoutSkipping(t *testing.T) {
	adopting := altered(func(s *spec, _ int) {
		s.Lag, s.Adopt = rounds.Adopt, func(s state, v rounds.Value) state { s.X = v; return s }
	})
	for _, samples := range []int{0, 2000} {
		if _, err := check.Run(adopting, 4, check.Options{Samples: samples}); err != nil {
			t.Error(err)
		}
		c := counterexample(t, adopting, 4, check.Options{Samples: samples, Mode: check.Timeouts})
		if text := c.Error(); !strings.Contains(text, "adopts") || !strings.Contains(text, "(stalled)") {
			t.Errorf("want a run with a stall and an adoption, got %v", c)
		}
	}
}

// Process 0 decides its proposal at once and announces it in the next phase.
// Its state is still an initial one, so it may change its proposal in between.
func TestLateProposalsAreExplored(t *testing.T) {
	dictator := func(coordinated bool) rounds.Algorithm {
		return altered(func(s *spec, _ int) {
			s.Traits, s.Predicate = rounds.Traits{Lag: rounds.Skip, Coordinated: coordinated}, rounds.Predicate{}
			s.Rounds[0].Update = func(c rounds.Context, s state, in mailbox) state {
				if v, ok := in.From(0); ok && c.Self != 0 && !s.Decided.Valid {
					s.Decided = rounds.Some(v)
				}
				return s
			}
		})
	}
	if _, err := check.Run(dictator(false), 3, check.Options{}); err != nil {
		t.Error(err)
	}
	if c := counterexample(t, dictator(true), 3, check.Options{}); !strings.Contains(c.Error(), "changes its proposal") {
		t.Errorf("want a late proposal in %v", c)
	}
}

func TestCoordinatorsSplitUnlessRotating(t *testing.T) {
	obedient := func(rotating bool) rounds.Algorithm {
		return altered(func(s *spec, _ int) {
			s.Traits, s.Predicate = rounds.Traits{Coordinated: true, Rotating: rotating, Symmetric: !rotating, Synchronous: "it is a toy"}, rounds.Predicate{}
			s.Rounds[0].Update = func(c rounds.Context, s state, in mailbox) state {
				v, ok := in.From(c.Coordinator)
				s.Decided = rounds.Option{Value: v, Valid: ok}
				return s
			}
		})
	}
	if _, err := check.Run(obedient(true), 3, check.Options{Phases: 1}); err != nil {
		t.Error(err)
	}
	c := counterexample(t, obedient(false), 3, check.Options{Phases: 1})
	if first := c.Hearings[0]; !slices.ContainsFunc(first, func(h rounds.Hearing) bool { return h.Coordinator != first[0].Coordinator }) {
		t.Errorf("want split coordinators in %v", c)
	}
}

func TestReportStatesItsBounds(t *testing.T) {
	for _, c := range []struct {
		name       string
		change     func(*spec, int)
		options    check.Options
		want       string
		terminates bool
	}{
		{"periodic", unaltered, check.Options{}, "any length over 3 values: a fixed point", true},
		{"not periodic", func(s *spec, _ int) { s.Periodic = false }, check.Options{Values: 2}, "up to 3 phases (3 rounds) over 2 values", true},
		{"too short to terminate", unaltered, check.Options{Phases: 1}, "no run searched met the global predicate", false},
		{"no global predicate", func(s *spec, _ int) { s.Predicate.Global = nil }, check.Options{}, "states no global predicate", false},
		{"sampled", unaltered, check.Options{Samples: 50, Seed: 7}, "SAMPLED, not exhaustive: 50 random runs from seed 7", true},
		{"no predicate", unaltered, check.Options{Mode: check.NoPredicate}, "Under any heard-of sets", false},
	} {
		report, err := check.Run(altered(c.change), 4, c.options)
		if err != nil {
			t.Fatal(err)
		}
		s := report.Searches[0]
		if !strings.Contains(report.String(), c.want) || slices.Contains(s.Held, check.Termination) != c.terminates {
			t.Errorf("%s: want %q and termination=%v in\n%v", c.name, c.want, c.terminates, report)
		}
	}
}

func TestRunRefuses(t *testing.T) {
	for _, c := range []struct {
		want     string
		n        int
		change   func(*spec, int)
		options  check.Options
		tooLarge bool
	}{
		{want: "N must be from 1", n: 0, change: unaltered},
		{want: "unknown mode", n: 4, change: unaltered, options: check.Options{Mode: 9}},
		{want: "unknown property", n: 4, change: unaltered, options: check.Options{Only: "fairness"}},
		{want: "validity was not checked", n: 4, change: unaltered, options: check.Options{Only: check.Validity}},
		{want: "termination was not checked", n: 4, change: unaltered, options: check.Options{Only: check.Termination, Phases: 1}},
		{want: "number of values", n: 4, change: unaltered, options: check.Options{Values: 1}},
		{want: "number of values", n: 4, change: unaltered, options: check.Options{Values: 9}},
		{want: "number of phases", n: 4, change: unaltered, options: check.Options{Phases: -1}},
		{want: "number of samples", n: 4, change: unaltered, options: check.Options{Samples: -1}},
		{want: "limit on states", n: 4, change: unaltered, options: check.Options{MaxStates: -1}},
		{want: "more than 20 states", n: 4, change: unaltered, options: check.Options{MaxStates: 20}, tooLarge: true},
		{want: "N is above 16", n: 17, change: unaltered, tooLarge: true},
		{want: "needs Forge", n: 4, change: func(s *spec, _ int) { s.Corruptions = 1 }},
		{want: "allows no round", n: 4, change: func(s *spec, _ int) { s.Predicate.Each = func(_, _ rounds.Set) bool { return false } }},
		{want: "cannot be sampled", n: 4, options: check.Options{Samples: 1},
			change: func(s *spec, _ int) { s.Predicate.Each = func(_, _ rounds.Set) bool { return false } }},
		{want: "declared Symmetric", n: 4, change: thenDo(func(_ rounds.Context, s *state, in mailbox) {
			if v, ok := in.From(2); ok {
				s.X = v
			}
		})},
		{want: "Periodic", n: 4, change: thenDo(func(c rounds.Context, s *state, _ mailbox) {
			if c.Phase > 5 {
				s.X = rounds.Value{}
			}
		})},
		{want: "declared Symmetric", n: 4, change: func(s *spec, _ int) {
			s.Rounds[0].Send = func(c rounds.Context, s state, _ rounds.Process) (rounds.Value, bool) { return s.X, c.Self != 0 }
		}},
	} {
		_, err := check.Run(altered(c.change), c.n, c.options)
		if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, check.ErrTooLarge) != c.tooLarge {
			t.Errorf("want an error with %q (too large: %v), got %v", c.want, c.tooLarge, err)
		}
	}
	if _, err := check.Run(nil, 3, check.Options{}); err == nil {
		t.Error("a nil algorithm was accepted")
	}
}

func TestTheSeedDecidesTheSample(t *testing.T) {
	run := func(seed uint64) string {
		return counterexample(t, altered(majority), 3, check.Options{Samples: 5000, Seed: seed}).Error()
	}
	if first, again, other := run(1), run(1), run(2); first != again || first == other {
		t.Errorf("want the first two alike and the third different:\n%s\n%s\n%s", first, again, other)
	}
}

func TestProgressIsReported(t *testing.T) {
	var samples []int
	options := check.Options{Samples: 1000, Progress: func(s check.Search) { samples = append(samples, s.Samples) }}
	if _, err := check.Run(altered(unaltered), 4, options); err != nil {
		t.Fatal(err)
	}
	if len(samples) < 2 || samples[0] >= samples[1] {
		t.Errorf("want rising counts, got %v", samples)
	}
}

func TestSVGHasAnArrowForEachMessageHeard(t *testing.T) {
	a := rounds.Define("<a & b>", func(n int) (spec, error) { return voting(n, n/2+1), nil })
	c := counterexample(t, a, 3, check.Options{})
	var svg strings.Builder
	if err := c.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Lines []struct{} `xml:"line"`
		Texts []string   `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(svg.String()), &parsed); err != nil {
		t.Fatal(err)
	}
	heard := 0
	for _, h := range slices.Concat(c.Hearings...) {
		heard += h.HO.Len()
	}
	if title := fmt.Sprintf("%s at N=3 breaks agreement", a.Name()); len(parsed.Lines) != heard || !strings.HasPrefix(parsed.Texts[0], title) {
		t.Errorf("want %d arrows under %q, got %d under %q", heard, title, len(parsed.Lines), parsed.Texts[0])
	}
	reader, writer := io.Pipe()
	if err := errors.Join(reader.Close(), c.WriteSVG(writer)); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("want the writer's error, got %v", err)
	}
}
