// Package wholenode tests whole nodes: the real rsm, transport and gossip, used
// through the public API, on a network in memory and in virtual time.
//
// A seed draws a cluster and a few steps of an operator, who stops, wipes,
// copies and misconfigures nodes and cuts links while clients write and read.
// The operator keeps a model of which directories are intact, and never does what
// no cluster could survive. So every run must keep every [Property].
//
// A run of hosts has several groups on a few machines, and the same model of each group.
//
// A seed fixes the cluster and the operator's draws, but neither the order in
// which goroutines run nor the nodes' own random numbers. A failure may need
// several replays to show again.
package wholenode

import (
	"io"
	"testing"
	"testing/synctest"
	"time"
)

// Result is what came of one seed.
type Result struct {
	Seed uint64
	// Setup describes the cluster.
	Setup string
	// Violations has the first violation of each property, in the order of time.
	Violations []Violation
	// Steps counts the operator's steps by name.
	Steps map[string]int
	// Demanded counts the times that the cluster had to serve after a step, and
	// Excused those that it did not have to, for want of a connected quorum.
	Demanded, Excused int
	// Unvouched says that the run ended early, as an old store had to be emptied by hand.
	Unvouched bool
	// Acknowledged counts the commands whose callers got a result.
	Acknowledged int
	// Terms counts those that were given out, and Fenced the commands that were turned down for theirs.
	Terms, Fenced int
	// Took is the virtual time.
	Took time.Duration
	// Trace has the operator's actions and the last logs before the last violation, if any.
	Trace string
}

func (r *Result) count(h *history) {
	r.Acknowledged += h.acknowledged
	r.Terms += len(h.grants)
	r.Fenced += h.fenced
}

// Run plays one seed of lone nodes. It writes every action and log to verbose, unless that is nil.
func Run(t *testing.T, seed uint64, verbose io.Writer) (r Result) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, seed, verbose)
		r = w.play(w.describe(), w.operate, w.killAll)
		r.count(&w.history)
	})
	return r
}

// RunHosts is [Run] for hosts with several groups.
func RunHosts(t *testing.T, seed uint64, verbose io.Writer) (r Result) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(newWorld(t, seed, verbose))
		r = f.play(f.describe(), f.operate, f.killAll)
		for _, g := range f.lives {
			r.count(&g.history)
		}
	})
	return r
}
