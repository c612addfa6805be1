package explore

import (
	"fmt"
	"slices"
	"strings"
)

// Report says what a search has covered without finding a violation.
type Report struct {
	cs      Case
	options Options

	states, ends          int // of the cluster: all, and those in which nothing is left to happen
	nodeStates, nodeSteps int
	longestRun            int
	slots                 uint64 // the highest that was decided
	goals                 []int  // for each of the case's, the ends that have reached it
}

// Vacuous returns an error if no run has reached a goal that the bound allows.
// The search has then passed for the wrong reason, such as a cluster that decides nothing.
func (r *Report) Vacuous() error {
	var missed []string
	for i, g := range r.cs.goals {
		if r.goals[i] == 0 && g.deviations <= r.options.Deviations {
			missed = append(missed, g.name)
		}
	}
	if missed != nil {
		return fmt.Errorf("case %s is vacuous at this bound, as in no run: %s", r.cs.Name, strings.Join(missed, "; "))
	}
	return nil
}

func (r *Report) String() string {
	var s strings.Builder
	o := r.options
	fmt.Fprintf(&s, "case %s: no violation in any run with deviations ≤ %d and actions ≤ %d\n", r.cs.Name, o.Deviations, o.Actions)
	s.WriteString("  actions, in any order, each line at most once:\n")
	for _, group := range r.cs.groups {
		var names []string
		for _, action := range group {
			names = append(names, action.name)
		}
		fmt.Fprintf(&s, "    %s\n", strings.Join(names, ", or "))
	}
	checked := slices.DeleteFunc(slices.Clone(properties), func(p string) bool { return slices.Contains(o.Ignore, p) })
	fmt.Fprintf(&s, "  checked: %s\n", strings.Join(checked, ", "))
	fmt.Fprintf(&s, "  covered: %d states of the cluster, from %d states and %d steps of single replicas\n", r.states, r.nodeStates, r.nodeSteps)
	fmt.Fprintf(&s, "           runs of up to %d moves, which decided up to %d slots\n", r.longestRun, r.slots)
	fmt.Fprintf(&s, "  of %d final states, those whose run showed that:\n", r.ends)
	for i, g := range r.cs.goals {
		fmt.Fprintf(&s, "    %7d  %s\n", r.goals[i], g.name)
	}
	fmt.Fprintf(&s, "  left out: runs with deviations > %d", o.Deviations)
	if o.Actions < len(r.cs.groups) {
		fmt.Fprintf(&s, " or actions > %d", o.Actions)
	}
	return s.String() + "\n"
}

// Scope says what the bound means, and what no bound reaches.
var Scope = fmt.Sprintf(`Three replicas run %s, and a coordinates at first. By default, messages arrive and writes
are synced in the order of their making, and actions and releases come when nothing else can.
A deviation is one of: holding back the next message, its lane, its link or a disk, for any time
or for ever; an action or a release while something else could happen.
Left out at every bound: other algorithms, more replicas, joining, reads, snapshots, a second crash,
a write that survives a crash unreported, damaged stores, a slow state machine, duplicates made by
the network, ticks that are not listed, several events in one Flush, and any reordering or loss
between the first and the last of a burst of more than %d messages.
`, algorithm.Name(), burst)
