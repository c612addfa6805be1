package check

import (
	"fmt"
	"strings"
)

// Property is something that the checker verifies.
type Property string

const (
	// Agreement is that no two processes hold different decisions. With
	// Irrevocability, it extends to decisions made at different times.
	Agreement Property = "agreement"
	// Irrevocability is that no process changes or drops its decision.
	Irrevocability Property = "irrevocability"
	// Integrity is that a decided value was proposed.
	Integrity Property = "integrity"
	// Validity is that if all propose one value, no other is decided. It takes
	// the place of Integrity for a Weak algorithm.
	Validity Property = "validity"
	// Termination is that all have decided once the global predicate is met.
	Termination Property = "termination"
	// Skippability is that a whole phase of silence changes no state, which an
	// algorithm promises by having the Lag Skip.
	Skippability Property = "skippability"
)

// Report says what was checked, and within which bounds.
type Report struct {
	// Algorithm is the algorithm's name, and N the number of processes.
	Algorithm string
	N         int
	// Searches are in the order in which they ran.
	Searches []Search
}

// Search is one exploration of an algorithm's runs.
type Search struct {
	// Scope says, for a reader, which rounds could happen.
	Scope string
	// Held lists the properties that held, and is empty unless the search ran
	// to its end. Termination is listed only if some run met the global predicate.
	Held []Property
	// Values is how many values proposals and corrupted messages were drawn from.
	Values int
	// Rounds is the length of the runs, and Phases the whole phases in them.
	Rounds, Phases int
	// FixedPoint says that longer runs reach no further state.
	FixedPoint bool
	// States is how many states an exhaustive search reached.
	States int
	// Samples is how many random runs were made. It is zero if the search was exhaustive.
	Samples int

	seed      uint64
	symmetric bool
	remark    string // why termination was not checked
}

// String describes each search in a few lines.
func (r Report) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s at N=%d\n", r.Algorithm, r.N)
	for _, s := range r.Searches {
		fmt.Fprintf(&b, "\n%s\n  searched  %s\n", s.Scope, s.extent())
		if len(s.Held) == 0 {
			continue
		}
		var held []string
		for _, p := range s.Held {
			held = append(held, string(p))
		}
		fmt.Fprintf(&b, "  held      %s\n", strings.Join(held, ", "))
		if s.remark != "" {
			fmt.Fprintf(&b, "  left out  termination: %s\n", s.remark)
		}
	}
	return b.String()
}

func (s Search) extent() string {
	length := fmt.Sprintf("%s (%s)", count(s.Phases, "phase"), count(s.Rounds, "round"))
	if s.Samples > 0 {
		return fmt.Sprintf("SAMPLED, not exhaustive: %s from seed %d, each of %s, over %d values",
			count(s.Samples, "random run"), s.seed, length, s.Values)
	}
	states := count(s.States, "state")
	if s.symmetric {
		states += " up to symmetry"
	}
	switch {
	case len(s.Held) == 0:
		return fmt.Sprintf("%s over %d values, stopping in round %d", states, s.Values, max(s.Rounds-1, 0))
	case s.FixedPoint:
		return fmt.Sprintf("every run of any length over %d values: a fixed point of %s", s.Values, states)
	}
	return fmt.Sprintf("every run of up to %s over %d values: %s", length, s.Values, states)
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
