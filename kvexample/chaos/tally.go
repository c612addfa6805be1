package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"text/tabwriter"
	"time"
)

type result struct {
	verb    verb
	outcome outcome
}

// tally is what a run has done.
type tally struct {
	mu         sync.Mutex
	operations map[result]int
	resolved   int // writes in doubt that a retry got the answer to
	repeated   int // answered writes that got the same answer again
	inTerm     int // writes with a term that were done
	bounded    int // reads with a bound on age or an index that were done

	// The rest is for the goroutine that injects the faults.
	faults      map[string]int
	algorithms  map[string]time.Duration
	healings    int
	slowestHeal time.Duration
	installs    int
	finalReads  int
	terms       int
	visits      int // to quiet shards
	asleep      int // groups on one node, summed over the faults
	withWitness time.Duration
}

func newTally() *tally {
	return &tally{operations: map[result]int{}, faults: map[string]int{}, algorithms: map[string]time.Duration{}}
}

func (t *tally) operation(q request, o outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.operations[result{q.Verb, o}]++
	switch {
	case o != done:
	case q.Term != 0:
		t.inTerm++
	case q.MaxAge != 0 || q.MinIndex != 0:
		t.bounded++
	}
}

func (t *tally) count(field *int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	*field++
}

func (t *tally) print(out io.Writer) {
	outcomes := []outcome{done, rejected, fenced, unknown, unapplied, unserved}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	row := func(name string, verbs ...verb) {
		fmt.Fprintf(table, "%s\t", name)
		for _, o := range outcomes {
			sum := 0
			for _, v := range verbs {
				sum += t.operations[result{v, o}]
			}
			fmt.Fprintf(table, "%d\t", sum)
		}
		fmt.Fprintln(table)
	}
	fmt.Fprint(table, "operations\t")
	for _, o := range outcomes {
		fmt.Fprintf(table, "%s\t", o)
	}
	fmt.Fprintln(table)
	all := slices.Compact(slices.Clone(verbs))
	for _, v := range all {
		row(string(v), v)
	}
	row("all", all...)
	fmt.Fprint(table, "\nfaults\tcount\t\n")
	total := 0
	for _, name := range slices.Sorted(maps.Keys(t.faults)) {
		fmt.Fprintf(table, "%s\t%d\t\n", name, t.faults[name])
		total += t.faults[name]
	}
	fmt.Fprintf(table, "all\t%d\t\n\nalgorithm\ttime\t\n", total)
	for _, name := range slices.Sorted(maps.Keys(t.algorithms)) {
		fmt.Fprintf(table, "%s\t%v\t\n", name, t.algorithms[name].Round(time.Second))
	}
	_ = table.Flush()
	fmt.Fprintf(out, "\nIdempotency keys: %d unknown outcomes resolved by a retry, %d answers repeated\n", t.resolved, t.repeated)
	fmt.Fprintf(out, "Terms: %d, with %d writes done in them\n", t.terms, t.inTerm)
	fmt.Fprintf(out, "Bounded reads: %d\n", t.bounded)
	fmt.Fprintf(out, "Episodes that ended with a witness: %v\n", t.withWitness.Round(time.Second))
	fmt.Fprintf(out, "Healings: %d, the slowest in %v\n", t.healings, t.slowestHeal.Round(time.Millisecond))
	fmt.Fprintf(out, "Snapshots installed from peers: at least %d\n", t.installs)
	if t.visits > 0 {
		fmt.Fprintf(out, "Quiet shards: %d visits; the average fault met %.1f sleeping groups\n", t.visits, float64(t.asleep)/float64(max(total, 1)))
	}
	fmt.Fprintf(out, "Keys checked with their final read: %d\n", t.finalReads)
}
