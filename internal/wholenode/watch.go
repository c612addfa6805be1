package wholenode

import (
	"errors"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rsm"
)

// promise returns the property that a failure of d's node breaks.
func (d *directory) promise() Property {
	if d.intact.Load() {
		return Intact
	}
	return ComesBack
}

// watch checks a process until the operator stops it.
func (w *world) watch(p *process) {
	defer close(p.watched)
	if p.part == stranger || p.part == leftover {
		return
	}
	if w.awaitReady(p) {
		w.checkReady(p)
	}
	select {
	case <-p.wanted.Done():
	case <-p.node.Done():
		switch err := p.node.Err(); {
		case p.part == rival:
		case errors.Is(err, log.ErrRolledBack) && !p.dir.intact.Load() && !w.onDisk:
			w.endUnvouched(p)
		default:
			w.ruin(p.dir.promise(), "%s stopped by itself: %v", p.name, err)
		}
	}
}

// endUnvouched ends a run in which no running member knew an old directory, as
// when all have been replaced since. A node cannot set a Config.Store aside, so it
// is right to stop. That must be rare, and is counted.
func (w *world) endUnvouched(p *process) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.trace.act("nobody vouches for %s", p.name)
	w.result.Unvouched = true
	w.cancel()
}

// awaitReady outlasts a problem, as that may pass.
func (w *world) awaitReady(p *process) bool {
	for p.node.WaitReady(p.wanted) != nil {
		if p.node.Err() != nil || !pause(p.wanted, w.tick()) {
			return false
		}
	}
	return true
}

func (w *world) checkReady(p *process) {
	st, length := p.node.Status(), p.state.length.Load()
	w.trace.act("%s is ready with %d commands", p.name, length)
	w.checkServing(p)
	witness := slices.ContainsFunc(st.Members, func(m rsm.Member) bool { return m.ID == st.ID && m.Role == rsm.Witness })
	if length < p.floor && !witness {
		w.violate(ReadyCurrent, "%s is ready with %d commands, but %d were acknowledged before it started", p.name, length, p.floor)
	}
	if !slices.ContainsFunc(st.Members, func(m rsm.Member) bool { return m.ID == st.ID && !m.Joining && m.Voter != p.replica }) {
		w.violate(ReadyMember, "ready before it has its role: %s", p.describe())
	}
	if p.part == holder && !p.dir.intact.Swap(true) {
		p.repairs = p.node.Stats().Repairs
	}
	close(p.ready)
}

// checkServing judges a process that is ready or has completed a call.
func (w *world) checkServing(p *process) {
	if p.part == rival {
		w.ruin(NoTakeover, "%s serves, though the holder of its ID answered when it came", p.name)
	}
	if id := p.node.Status().Cluster; id != "" && !w.isOurs(id) {
		w.ruin(OneCluster, "%s serves in a second cluster, %s", p.name, id)
	}
}

// isOurs takes the first cluster that it is asked about for the run's own.
func (w *world) isOurs(cluster string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cluster == "" {
		w.cluster = cluster
	}
	return cluster == w.cluster
}

func (w *world) checkLostPlace(p *process) {
	if p.dir.intact.Load() {
		w.ruin(Intact, "%s has lost its place, or given up its incarnation", p.name)
	}
}

// checkKept stands in for checkLostPlace with real directories, whose writes
// cannot be seen. No run damages one, so a repair means that it was set aside.
func (w *world) checkKept(p *process) {
	if repairs := p.node.Stats().Repairs; repairs > p.repairs && p.dir.intact.Load() {
		w.ruin(Intact, "%s was set aside, or took itself for out of date", p.name)
	}
}
