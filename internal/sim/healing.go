package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log"
)

// recoverPartly ends the faults, but keeps down up to as many members as the
// algorithm claims to survive.
func (w *world) recoverPartly() {
	w.tracef("the faults end")
	w.history.calm, w.quietUntil = true, 0
	calm := w.weather
	w.weather = weather{linkTime: calm.linkTime, diskTime: calm.diskTime, applyTime: calm.applyTime, thinkTime: calm.thinkTime}
	w.mend()
	latest, present := w.history.latest(), w.present()
	down := w.rng.IntN(max(latest.Crashes-w.lost(latest, isGone), 0) + 1)
	if slices.ContainsFunc(w.nodes[:w.Nodes], func(n *node) bool { return !n.gone && !n.formed() }) {
		down = 0 // forming needs every founder
	}
	for i, at := range w.rng.Perm(len(present)) {
		if n := present[at]; i < down {
			n.crash()
		} else {
			n.start()
		}
	}
	if w.demandProgress(always) && w.watched && w.chance(0.5) {
		w.demandSleep()
	}
}

func (n *node) formed() bool {
	stored, err := n.store.Load()
	return err == nil && stored.Identity.Formed
}

// recoverFully reports whether the cluster has survived.
func (w *world) recoverFully() bool {
	w.startAll()
	return w.demandProgress(w.tidy)
}

// tidy reports whether every node has found its place and its cluster's files
// are in order, which takes all members.
func (w *world) tidy() bool {
	latest := w.history.latest()
	for _, n := range w.present() {
		st := &n.status
		switch {
		case latest.has(n.member):
			place := latest.Places[slices.IndexFunc(latest.Places, func(p log.Place) bool { return p.Member == n.member })]
			if st.Epoch != latest.Epoch || len(n.files) > 1 || (place.Role == log.Candidate && w.couldGrow(latest, n.witness)) {
				return false
			}
		case n.store.rolledBack && latest.hasID(n.id):
			return false
		case st.Problem != nil, n.standingBy():
		case n.mode == log.Join && st.Cluster.IsZero(), latest.hasID(n.id):
			return false
		case slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return latest.has(p.Member) && w.node(p.Member.ID).up() }):
			return false // it is to be admitted, refused or dismissed
		}
	}
	return true
}

func (w *world) couldGrow(c *configuration, byWitness bool) bool {
	a, _ := w.resolve(c.Algorithm)
	m, err := a.For(len(c.voters) + 1)
	witnesses := slices.DeleteFunc(slices.Clone(c.Places), func(p log.Place) bool { return p.Role != log.Witness })
	return err == nil && (!byWitness || len(witnesses)+1 < m.N()-m.Traits().Crashes)
}

// doomed reports whether more voters are out than the algorithm survives, in an
// epoch that somebody still depends on.
func (w *world) doomed(out func(*node) bool) bool {
	var front uint64
	rear := w.history.latest().Epoch
	for _, n := range w.nodes {
		if !out(n) && n.up() {
			front, rear = max(front, n.status.Epoch), min(rear, n.status.Epoch)
		}
	}
	for i := range w.history.epochs {
		// With α > 0 a replica that is behind needs several to tell it a decision.
		c := &w.history.epochs[i]
		needed := c.Epoch >= front || (c.Epoch+1 == front && c.Epoch >= rear && c.Corruptions > 0)
		if needed && w.lost(c, out) > c.Crashes {
			return true
		}
	}
	return false
}

// demandProgress has a client write and read at every live node. It requires that
// all clients at members get their answers, that all members reach the same
// index, and that done holds. It returns false if the faults have left no quorum.
func (w *world) demandProgress(done func() bool) bool {
	for _, n := range w.nodes {
		if n.up() {
			n.newCommand()
			n.wantRead = true
			n.later(0, func() {})
		}
	}
	unsettled := func(n *node) bool {
		if !n.up() || (len(w.history.epochs) > 0 && !w.history.latest().has(n.member)) {
			return false
		}
		if n.stateless() {
			role := w.history.latest().roleOf(n.id)
			return !n.answered() || n.replica.Status().Decided < uint64(len(w.history.slots)) || (role != log.Witness && !n.witness)
		}
		return !n.answered() || n.machine.Audit().Index != uint64(len(w.history.commands))
	}
	isDown := func(n *node) bool { return !n.up() }
	for end := w.now + patience; w.now < end; w.runFor(tick) {
		if w.doomed(isDown) {
			return false
		}
		if !slices.ContainsFunc(w.nodes, unsettled) && done() {
			return true
		}
	}
	if w.doomed(func(n *node) bool { return !n.up() || n.status.Mending }) || w.stranded() {
		return false
	}
	w.violate("progress", "%v after the faults ended, with %d commands in %d slots:%s",
		patience, len(w.history.commands), len(w.history.slots), w.describe())
	return false
}

func (w *world) describe() string {
	var report strings.Builder
	fmt.Fprintf(&report, "\n  the latest configuration is %+v", w.history.latest().Configuration)
	for _, n := range w.nodes {
		if !n.up() {
			continue
		}
		st := n.replica.Status()
		fmt.Fprintf(&report, "\n  %s %s follows %q in epoch %d of %d, is at slot %d and index %d, has %d snapshots, and owes %d commands, %d bundles, %d reads and %d requests",
			n.id, n.member.Incarnation, st.Coordinator, st.Epoch, st.Configuration.Epoch, st.Decided, n.machine.Index(), len(n.files),
			len(n.waiting), len(n.proposed), len(n.reading), len(n.requests))
		if n.asleep {
			report.WriteString(", asleep")
		}
		if st.Mending || st.Transfer != nil || st.Problem != nil {
			fmt.Fprintf(&report, " (mending %t, transfer %+v, problem %v)", st.Mending, st.Transfer, st.Problem)
		}
	}
	return report.String()
}
