package algorithms

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
)

// holds requires every property, termination included.
func holds(t *testing.T, a rounds.Algorithm, n int, o check.Options) check.Report {
	t.Helper()
	report, err := check.Run(a, n, o)
	if err != nil {
		t.Fatal(err)
	}
	if o.Mode == check.Declared && !slices.Contains(report.Searches[0].Held, check.Termination) {
		t.Errorf("termination was not checked:\n%v", report)
	}
	return report
}

func disagrees(t *testing.T, a rounds.Algorithm, n int, o check.Options) {
	t.Helper()
	o.Only = check.Agreement
	report, err := check.Run(a, n, o)
	var c *check.Counterexample
	if !errors.As(err, &c) || c.Property != check.Agreement {
		t.Errorf("want a disagreement, got %v\n%v", err, report)
	}
}

// variant makes an Algorithm of a Spec that the constructors would not return.
func variant[S, M comparable](spec rounds.Spec[S, M]) rounds.Algorithm {
	return rounds.Define("variant", func(int) (rounds.Spec[S, M], error) { return spec, nil })
}

func TestAlgorithmsHold(t *testing.T) {
	for _, c := range []struct {
		algorithm    rounds.Algorithm
		small, large []int // large ones are left out of a short run
		phases       int   // zero: to a fixed point
	}{
		{LastVoting(), []int{1, 2, 3}, []int{4}, 3},
		{ChandraToueg(), []int{1, 2}, []int{3}, 4}, // far enough for a coordinator's second turn
		{ChandraToueg(), nil, []int{4}, 3},
		{TwoThirds(), []int{1, 2, 3, 4, 5}, []int{6, 7}, 0},
		{OneThirdRule(), []int{1, 2, 3, 4, 5}, []int{6, 7}, 0},
		{UniformVoting(), []int{1, 2, 3, 4, 5}, []int{6, 7}, 0},
		{UTE(Thresholds{}), []int{1, 2}, []int{6, 7}, 0},
		{UTE(Thresholds{T: 2, E: 3}), []int{4, 5}, nil, 0},
		{UTE(Thresholds{T: 3, E: 2}), []int{4, 5}, nil, 0},
		{UTE(Thresholds{Alpha: 1}), nil, []int{6, 9}, 0},
		{ATE(Thresholds{}), []int{1, 2, 3, 4, 5}, []int{6, 7}, 0},
		{ATE(Thresholds{Alpha: 1}), nil, []int{7, 8, 9, 10}, 0},
		{RotatingCoordinator(), []int{1, 2, 3, 4}, []int{5}, 0},
		{EIGByz(0), []int{1, 3}, nil, 0},
		{EIGByz(1), nil, []int{4}, 0},
		{FourFifths(1), []int{6}, []int{7, 8, 9}, 0},
	} {
		for _, n := range slices.Concat(c.small, c.large) {
			t.Run(fmt.Sprintf("%s/N=%d", c.algorithm.Name(), n), func(t *testing.T) {
				if testing.Short() && slices.Contains(c.large, n) {
					t.Skip("large")
				}
				for _, s := range holds(t, c.algorithm, n, check.Options{Phases: c.phases}).Searches {
					if s.FixedPoint != (c.phases == 0) || s.Phases < c.phases {
						t.Errorf("want %d phases, or a fixed point for 0; got %+v", c.phases, s)
					}
				}
			})
		}
	}
}

// Sampling is the only check at a large N, so it must raise no false alarm.
func TestAlgorithmsHoldWhenSampled(t *testing.T) {
	for _, a := range []rounds.Algorithm{
		LastVoting(), ChandraToueg(), TwoThirds(), OneThirdRule(), UniformVoting(),
		UTE(Thresholds{Alpha: 1}), ATE(Thresholds{Alpha: 1}), EIGByz(1), RotatingCoordinator(), FourFifths(1),
	} {
		for _, n := range []int{7, 12} {
			t.Run(fmt.Sprintf("%s/N=%d", a.Name(), n), func(t *testing.T) { holds(t, a, n, check.Options{Samples: 30}) })
		}
	}
}

func TestUTETable(t *testing.T) {
	for _, row := range []struct{ n, alpha, t, waits, crashes int }{
		{3, 0, 1, 2, 1},
		{4, 0, 2, 3, 1},
		{5, 0, 2, 3, 2},
		{5, 1, 3, 5, 0},
		{7, 1, 4, 6, 1},
		{8, 1, 5, 7, 1},
	} {
		t.Run(fmt.Sprintf("N=%d,alpha=%d", row.n, row.alpha), func(t *testing.T) {
			if testing.Short() && row.n > 5 {
				t.Skip("large")
			}
			a, err := newUTE(row.n, Thresholds{Alpha: row.alpha})
			want := ute{t: row.t, e: row.t, alpha: row.alpha, wait0: row.waits, wait1: row.waits}
			if err != nil || a != want || a.spec(row.n).Crashes != row.crashes {
				t.Fatalf("want %+v surviving %d crashes, got %+v, %v", want, row.crashes, a, err)
			}
			production := UTE(Thresholds{Alpha: row.alpha})
			t.Run("rule", func(t *testing.T) { holds(t, production, row.n, check.Options{}) })
			t.Run("timeout", func(t *testing.T) {
				disagrees(t, production, row.n, check.Options{Mode: check.Timeouts, Values: 3})
			})
			if row.alpha > 0 {
				t.Run("without alpha", func(t *testing.T) {
					a.wait0, a.wait1 = a.wait0-a.alpha, a.wait1-a.alpha
					disagrees(t, variant(a.spec(row.n)), row.n, check.Options{})
				})
			}
		})
	}
}

func TestUTEThresholdOneLowerDisagrees(t *testing.T) {
	for _, c := range []struct{ n, alpha, t int }{{4, 0, 1}, {6, 1, 3}} {
		wait := max(c.t, c.n+2*c.alpha-c.t-1) + 1 + c.alpha
		spec := ute{t: c.t, e: c.t, alpha: c.alpha, wait0: wait, wait1: wait}.spec(c.n)
		spec.Predicate.Global = nil
		disagrees(t, variant(spec), c.n, check.Options{})
	}
}

func TestATEThresholdOneLowerDisagrees(t *testing.T) {
	for _, c := range []struct {
		n int
		a ate
	}{{4, ate{t: 1, e: 2}}, {7, ate{t: 5, e: 5, alpha: 1}}, {7, ate{t: 6, e: 4, alpha: 1}}} {
		spec := c.a.spec(c.n)
		spec.Predicate.Global = nil
		disagrees(t, variant(spec), c.n, check.Options{Values: 2})
	}
}

func TestPredicatesAreNeeded(t *testing.T) {
	none := check.Options{Mode: check.NoPredicate}
	disagrees(t, UniformVoting(), 3, none)
	disagrees(t, RotatingCoordinator(), 3, none)
	disagrees(t, UTE(Thresholds{}), 3, none)
	disagrees(t, ATE(Thresholds{Alpha: 1}), 7, none)
	disagrees(t, FourFifths(1), 6, none)
	if !testing.Short() {
		disagrees(t, EIGByz(1), 4, none)
	}
}

func TestTimeoutsHarmOnlyThoseThatCannotSkip(t *testing.T) {
	timeouts := check.Options{Mode: check.Timeouts}
	for _, n := range []int{4, 5, 7} {
		// A round that times out keeps the process's own vote, as a skipped one does.
		disagrees(t, TwoThirds(), n, timeouts)
		holds(t, OneThirdRule(), n, timeouts)
	}
	disagrees(t, UniformVoting(), 3, timeouts)
	holds(t, ATE(Thresholds{Alpha: 1}), 7, timeouts)
}

// The predicate here allows two faulty processes, one at a time.
func TestEIGByzSurvivesAlternatingFaults(t *testing.T) {
	samples := 20000
	if testing.Short() {
		samples = 200
	}
	holds(t, EIGByz(2), 5, check.Options{Samples: samples, Phases: 1})
	// Sampling does find what faults can do, once they are not held to the predicate.
	disagrees(t, EIGByz(2), 5, check.Options{Samples: 20000, Phases: 1, Mode: check.Timeouts})
}

func TestFaultyVariantsAreCaught(t *testing.T) {
	t.Run("LastVoting with half for a majority", func(t *testing.T) {
		spec := lastVoting{majority: 1}.spec(2)
		spec.Crashes = 0
		disagrees(t, variant(spec), 2, check.Options{})
	})
	t.Run("LastVoting that forgets timestamps", func(t *testing.T) {
		spec := lastVoting{majority: 2}.spec(3)
		spec.Rounds[0].Send = func(c rounds.Context, s lvState, to rounds.Process) (lvMessage, bool) {
			return lvMessage{X: s.X}, to == c.Coordinator
		}
		disagrees(t, variant(spec), 3, check.Options{})
		disagrees(t, variant(spec), 3, check.Options{Samples: 20000})
	})
	t.Run("UniformVoting ready on half", func(t *testing.T) {
		spec := uniformVoting{majority: 2}.spec(4)
		spec.Crashes = 1
		disagrees(t, variant(spec), 4, check.Options{})
	})
	t.Run("UniformVoting that skips", func(t *testing.T) {
		spec := uniformVoting{majority: 2}.spec(3)
		spec.Lag = rounds.Skip
		disagrees(t, variant(spec), 3, check.Options{})
	})
	t.Run("UTE ready on one vote too few", func(t *testing.T) {
		spec := ute{t: 2, e: 2, wait0: 3, wait1: 3}.spec(5)
		spec.Rounds[1].Ready = ute{e: 2, wait1: 2}.ready1
		disagrees(t, variant(spec), 5, check.Options{})
	})
}
