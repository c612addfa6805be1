package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// Some faults can be survived only by a cluster that is otherwise whole. trial
// strikes a healed one with one of them, and requires what is promised for it.
func (w *world) trial() {
	latest := w.history.latest()
	voters := slices.DeleteFunc(w.present(), func(n *node) bool { return !slices.Contains(latest.voters, n.member) })
	for _, n := range w.nodes {
		n.store.rottenSlots, n.store.rottenFile = nil, [32]byte{}
	}
	if !w.LargeBacklog && w.chance(0.15) {
		w.refound(voters)
		return
	}
	if latest.Crashes == 0 || len(voters) < len(latest.voters) || len(w.nodes) >= maxNodes {
		return
	}
	if w.LargeBacklog || w.chance(0.3/float64(len(voters))) { // it takes over a thousand slots
		w.stickFSM(voters)
		return
	}
	pick(w, w.rollBack, w.diverge, w.moveMost, w.stickDisk, w.leaveOneHub, w.restartInTurn)(voters)
}

func always() bool { return true }

// rollBack restarts a node from an old copy of its directory.
func (w *world) rollBack(voters []*node) {
	n := pick(w, voters...)
	old, saved := n.copyDisk(), n.fsm.counterState
	writes := len(old.writes)
	// Its peers hear of the writes that the copy will lack.
	w.demandProgress(func() bool { return len(n.store.writes) > writes })
	w.runFor(3 * tick)
	n.crash()
	w.tracef("%s is rolled back", n.id)
	n.store, old.rolledBack, n.closedAt = old, true, 0
	if n.saved != nil {
		n.saved.counterState = saved
	}
	n.start()
	w.demandProgress(func() bool { return n.gone && w.tidy() })
}

// diverge has one node's state machine give wrong results.
func (w *world) diverge(voters []*node) {
	n := pick(w, voters...)
	w.runFor(4 * tick) // in which all compare their sums
	w.tracef("%s diverges", n.id)
	w.history.faultyFSM, n.fsm.faulty = true, true
	// A peer that has just restored a snapshot may take the first wrong sum as its starting point.
	w.demandProgress(always)
	w.runFor(10 * tick)
	w.demandProgress(func() bool { return n.gone && w.tidy() })
}

// moveMost restarts all voters but one at new addresses, and tells nobody.
func (w *world) moveMost(voters []*node) {
	w.runFor(4 * tick) // in which all store where the others are
	for _, i := range w.rng.Perm(len(voters))[1:] {
		n := voters[i]
		w.tracef("%s moves", n.id)
		n.crash()
		n.addr += "'"
		w.after(0, n.start)
	}
	w.runFor(tick)
	w.demandProgress(func() bool {
		return !slices.ContainsFunc(voters, func(n *node) bool {
			return slices.ContainsFunc(n.replica.Status().Peers, func(p log.PeerStatus) bool { return !p.Linked && slices.Contains(voters, w.node(p.Member.ID)) })
		})
	})
}

// stickDisk stops the coordinator's disk while its network works.
func (w *world) stickDisk(voters []*node) {
	n := w.aCoordinator()
	others := slices.DeleteFunc(voters, func(other *node) bool { return other == n })
	w.tracef("%s's disk sticks", n.id)
	n.diskStuck = true
	for range 3 { // the first may need no write of its own to commit
		w.serveAt(others, "the coordinator's disk stuck")
	}
}

// leaveOneHub cuts every link but those of one voter.
func (w *world) leaveOneHub(voters []*node) {
	hub := pick(w, voters...)
	w.tracef("%s is the only hub", hub.id)
	for _, a := range voters {
		for _, b := range voters {
			w.cut[a.number][b.number] = a != hub && b != hub
		}
	}
	w.serveAt(voters, "one hub was left")
}

// restartInTurn closes and restarts each voter. The others never lack a coordinator for long.
func (w *world) restartInTurn(voters []*node) {
	for _, n := range voters[:min(len(voters), 3)] {
		w.runFor(2 * tick)
		n.later(0, n.replica.Leave)
		w.runFor(tick)
		if !w.runUntil(log.SuspectTicks*2*tick, func() bool { return !n.replica.Leaving() }) {
			w.violate("progress", "%s did not hand over:%s", n.id, w.describe())
		}
		n.close()
		n.start()
		w.demandProgress(always)
	}
}

// serveAt requires a write and a read to complete at each of the nodes.
func (w *world) serveAt(nodes []*node, since string) {
	for _, n := range nodes {
		n.newCommand()
		n.wantRead = true
		n.later(0, func() {})
	}
	if !w.runUntil(patience, func() bool { return !slices.ContainsFunc(nodes, func(n *node) bool { return !n.answered() }) }) {
		w.violate("progress", "%v after %s:%s", patience, since, w.describe())
	}
}
