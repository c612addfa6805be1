// Package check is a model checker for the algorithms of package rounds. It
// calls the algorithm's own Go functions, so what it checks is what runs.
//
//	report, err := check.Run(myAlgorithm, 4, check.Options{})
//	if err != nil {
//		t.Fatal(err) // a counterexample prints as a table of who heard whom
//	}
//	t.Log(report) // what held, and within which bounds
//
// The package has no goroutines, clock or I/O, and equal calls give equal results.
package check

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

const (
	defaultPhases    = 3
	sampledRounds    = 12 // the least default length of a sampled run
	defaultMaxStates = 10_000_000
	maxValues        = 8
	maxPhases        = 1000
	maxExhaustiveN   = 16
)

// ErrTooLarge says that a search was given up for its size. Fewer processes,
// values or phases may fit, and sampling always does.
var ErrTooLarge = errors.New("too large to search exhaustively")

// Mode says which rounds the checker lets happen.
type Mode uint8

const (
	// Declared makes two searches. The first takes every round that the
	// algorithm's predicate allows, with any coordinators. The second runs as a
	// [rounds.Driver] does: rounds end when Ready holds, processes catch up as
	// Lag says, and a Coordinated process may change its proposal late. A
	// Synchronous algorithm gets the first only.
	Declared Mode = iota
	// NoPredicate is the first search without the predicate: any heard-of sets
	// and, if the algorithm tolerates corruption at all, any amount of it.
	NoPredicate
	// Timeouts is the second search with rounds that may also end before they
	// are Ready. Corruption stays within the algorithm's Corruptions, and may
	// strike any sender.
	Timeouts
)

// Options bound a check. The zero value suits a test at a small N.
type Options struct {
	// Mode says which rounds may happen.
	Mode Mode
	// Only, if set, is the one property to check. It finds a counterexample that
	// a shorter one, to another property, would hide.
	Only Property
	// Values is how many values, from 2 to 8, proposals and corrupted messages
	// are drawn from. The zero Value is one of them. The default is 3, or 2 if
	// the algorithm is Coordinated or Mode is not Declared.
	Values int
	// Phases bounds the length of a run. By default a Periodic algorithm is
	// searched to a fixed point and any other for 3 phases. A sampled run takes
	// 3 phases or 12 rounds, whichever is longer.
	Phases int
	// MaxStates is how many states a search may hold, at some 100 bytes each,
	// before it ends in [ErrTooLarge]. The default is ten million.
	MaxStates int
	// Samples, unless zero, replaces each exhaustive search by so many random
	// runs, drawn from Seed. That can find a bug but cannot rule one out.
	Samples int
	// Seed selects the random runs.
	Seed uint64
	// Progress, if set, is called now and then with the search so far.
	Progress func(Search)
}

// Run checks an algorithm at n processes. It returns no error only if every
// property held within the bounds that the report gives.
//
// If a property fails, the error is a [*Counterexample]. Any other error says
// why the check could not be made. In both cases the report holds the searches
// that were begun.
func Run(a rounds.Algorithm, n int, o Options) (Report, error) {
	if a == nil {
		return Report{}, errors.New("no algorithm to check")
	}
	report := Report{Algorithm: a.Name(), N: n}
	m, err := a.For(n)
	if err != nil {
		return report, err
	}
	if err := o.validate(); err != nil {
		return report, err
	}
	o.setDefaults(m)
	for _, s := range scopes(m, o.Mode) {
		r, err := newRules(m, s, o)
		if err != nil {
			return report, err
		}
		if len(r.properties()) == 0 {
			continue
		}
		if o.Samples > 0 {
			err = sample(r)
		} else {
			err = explore(r)
		}
		report.Searches = append(report.Searches, r.search)
		if err != nil {
			return report, err
		}
	}
	if !slices.ContainsFunc(report.Searches, func(s Search) bool { return len(s.Held) > 0 }) {
		return report, fmt.Errorf("%s was not checked: it does not apply to %s in this mode or within these bounds", o.Only, a.Name())
	}
	return report, nil
}

func (o *Options) validate() error {
	switch {
	case o.Mode > Timeouts:
		return fmt.Errorf("unknown mode %d", o.Mode)
	case o.Only != "" && !slices.Contains(gravity, o.Only):
		return fmt.Errorf("unknown property %q: choose one of %v", o.Only, gravity)
	case o.Values < 0 || o.Values == 1 || o.Values > maxValues:
		return fmt.Errorf("the number of values must be from 2 to %d, not %d", maxValues, o.Values)
	case o.Phases < 0 || o.Phases > maxPhases:
		return fmt.Errorf("the number of phases must be from 1 to %d, not %d", maxPhases, o.Phases)
	case o.MaxStates < 0:
		return fmt.Errorf("the limit on states must be positive, not %d", o.MaxStates)
	case o.Samples < 0:
		return fmt.Errorf("the number of samples must be positive, not %d", o.Samples)
	}
	return nil
}

func (o *Options) setDefaults(m *rounds.Machine) {
	if m.Traits().Coordinated || o.Mode != Declared {
		o.Values = cmp.Or(o.Values, 2)
	}
	o.Values = cmp.Or(o.Values, 3)
	o.MaxStates = cmp.Or(o.MaxStates, defaultMaxStates)
	if o.Samples > 0 {
		steps := int(m.PhaseLength())
		o.Phases = cmp.Or(o.Phases, max(defaultPhases, (sampledRounds+steps-1)/steps))
	}
	if !m.Traits().Periodic {
		o.Phases = cmp.Or(o.Phases, defaultPhases)
	}
}

func scopes(m *rounds.Machine, mode Mode) []scope {
	switch {
	case mode == NoPredicate:
		return []scope{anyHeardOf}
	case mode == Timeouts:
		return []scope{networkWithTimeouts}
	case m.Traits().Synchronous != "":
		return []scope{underPredicate}
	}
	return []scope{underPredicate, network}
}
