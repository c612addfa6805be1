package sim

import (
	"fmt"
	"slices"
	"strings"
)

// recoverPartly ends the faults, but keeps down up to as many members as the
// algorithm claims to survive.
func (w *world) recoverPartly() {
	w.tracef("the faults end")
	w.history.calm = true
	calm := w.weather
	w.weather = weather{linkTime: calm.linkTime, diskTime: calm.diskTime, applyTime: calm.applyTime, thinkTime: calm.thinkTime}
	w.mend()
	down := w.rng.IntN(w.machine.Traits().Crashes + 1)
	if slices.ContainsFunc(w.nodes, func(n *node) bool { return !n.formed() }) {
		down = 0 // forming needs every founder
	}
	for i, seat := range w.rng.Perm(len(w.nodes)) {
		if n := w.nodes[seat]; i < down {
			n.crash()
		} else {
			n.start()
		}
	}
	w.demandProgress()
}

func (n *node) formed() bool {
	stored, err := n.store.Load()
	return err == nil && stored.Identity.Formed
}

func (w *world) recoverFully() {
	for _, n := range w.nodes {
		n.start()
	}
	w.demandProgress()
	w.stats.Slots, w.stats.Commands = len(w.history.slots), len(w.history.commands)
	w.countRepeats()
}

// demandProgress has a client write and read at every live node, and requires
// that all clients there get their answers and all nodes reach the same index.
func (w *world) demandProgress() {
	for _, n := range w.nodes {
		if n.up() {
			n.newCommand()
			n.wantRead = true
			n.later(0, func() {})
		}
	}
	settled := func(n *node) bool { return !n.up() || (n.answered() && n.index == uint64(len(w.history.commands))) }
	if w.runUntil(patience, func() bool { return !slices.ContainsFunc(w.nodes, func(n *node) bool { return !settled(n) }) }) {
		return
	}
	var report strings.Builder
	for _, n := range w.nodes {
		if n.up() {
			fmt.Fprintf(&report, "\n  %s follows %q, is at index %d, and owes %d commands, %d bundles and %d reads",
				n.id, n.coordinator, n.index, len(n.waiting), len(n.proposed), len(n.reading))
		}
	}
	w.violate("progress", "%v after the faults ended, with %d commands in %d slots:%s",
		patience, len(w.history.commands), len(w.history.slots), report.String())
}
