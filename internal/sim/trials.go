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
	if slices.ContainsFunc(w.nodes, (*node).stateless) {
		w.tryWitnesses(voters)
		return
	}
	if !w.LargeBacklog && w.chance(0.15) {
		w.refound(voters)
		return
	}
	if latest.Crashes == 0 || len(voters) < len(latest.voters) || !w.roomy() {
		return
	}
	if !w.LargeBacklog && w.chance(0.1/float64(len(voters))) {
		w.outrunStuckFSM(voters)
		return
	}
	if w.LargeBacklog || w.chance(0.3/float64(len(voters))) { // it takes over a thousand slots
		w.stickFSM(voters)
		return
	}
	pick(w, w.rollBack, w.diverge, w.moveMost, w.stickDisk, w.leaveOneHub, w.restartInTurn,
		w.runCopy, w.mountWrongVolume, w.displace, w.wipeInTurn, w.thinLinks, w.thinLinks, w.reapDead, w.reapDead, w.clogCoordinator)(voters)
}

func always() bool { return true }

// rollBack restarts a node from an old copy of its directory.
func (w *world) rollBack(voters []*node) {
	n := pick(w, voters...)
	old := n.copy()
	for !old.outdated() {
		if !w.demandProgress(always) {
			return
		}
	}
	w.runFor(w.hearsay(6 * tick)) // in which its peers hear of the votes that the copy lacks
	old.putBack()
	n.start()
	w.demandProgress(func() bool { return n.gone && w.tidy() })
}

// runCopy opens a copy beside its original, which must keep its place through
// the next restart of all. The copy may be as new as its original.
func (w *world) runCopy(voters []*node) {
	old := pick(w, voters...).copy()
	if w.chance(0.5) {
		w.demandProgress(always)
	}
	w.runFor(w.hearsay(6 * tick))
	twin := old.openBeside()
	if twin.start(); !w.runUntil(patience, func() bool { return twin.gone }) {
		w.violate("standing", "the copy of %s goes on beside its original:%s", twin.id, w.describe())
	}
	for _, n := range voters {
		n.close()
	}
	w.startAll()
	w.serveAt(voters, "a copy was opened")
}

// mountWrongVolume starts a voter for a moment on an empty directory, while the
// others are one short of a quorum. With its own directory it must be heard again.
func (w *world) mountWrongVolume(voters []*node) {
	w.rng.Shuffle(len(voters), func(i, j int) { voters[i], voters[j] = voters[j], voters[i] })
	n, stuck := voters[0], 1+w.history.latest().Crashes
	for _, other := range voters[1:stuck] {
		other.diskStuck = true
	}
	n.crash()
	empty := n.beside()
	empty.start()
	stay := w.upTo(100 * tick)
	w.runFor(stay)
	empty.retire()
	// With α > 0, fewer voters than a quorum can decide while they all agree. So the empty directory
	// may have been swapped in, or that may be under way.
	swapped := func() bool {
		return w.history.latest().Corruptions > 0 && stay > 2*log.SuspectTicks*tick && w.history.latest().has(empty.member)
	}
	if w.runFor(4 * tick); swapped() {
		return
	}
	n.start()
	for i := 0; i < 3 && !swapped(); i++ {
		w.serveUnless(swapped, append([]*node{n}, voters[stuck:]...), "a start on the wrong volume")
	}
}

// displace lets an empty directory take a voter's place, and then brings back the original.
func (w *world) displace(voters []*node) {
	n := pick(w, voters...)
	n.crash()
	empty := n.beside()
	if empty.start(); !w.runUntil(patience, func() bool { return empty.wasReady }) {
		w.violate("progress", "%s has not been replaced after %v:%s", n.id, patience, w.describe())
	}
	empty.retire()
	n.start()
	w.demandProgress(func() bool { return n.gone && w.tidy() })
}

// wipeInTurn replaces voters one after another, each as soon as the last is ready.
func (w *world) wipeInTurn(voters []*node) {
	for _, n := range voters[:min(len(voters), 3)] {
		next := n.replace(log.Rejoin)
		if next.start(); !w.runUntil(patience, func() bool { return next.wasReady }) {
			w.violate("readiness", "%s is not ready %v after it was wiped:%s", n.id, patience, w.describe())
		}
	}
	w.demandProgress(w.tidy)
}

// thinLinks leaves the members connected, though barely, and may empty one of them.
func (w *world) thinLinks(voters []*node) {
	members := slices.DeleteFunc(w.present(), func(n *node) bool { return !w.history.latest().has(n.member) })
	w.wire(members)
	w.runFor(w.upTo(40 * tick))
	w.serveAt(members, "few links were left")
	if w.chance(0.5) {
		pick(w, voters...).replace(log.Rejoin).start()
		w.demandProgress(w.tidy)
	}
}

// clogCoordinator leaves the coordinator only its heartbeats.
func (w *world) clogCoordinator(voters []*node) {
	c := w.clog()
	w.serveAt(slices.DeleteFunc(voters, func(n *node) bool { return n == c }), "the coordinator's bulk lanes stopped")
}

// diverge has one node's state machine give wrong results.
func (w *world) diverge(voters []*node) {
	n := pick(w, voters...)
	w.runFor(w.hearsay(4 * tick)) // in which all compare their sums
	w.tracef("%s diverges", n.id)
	w.history.faultyFSM, n.fsm.faulty = true, true
	// A peer that has just restored a snapshot may take the first wrong sum as its starting point.
	w.demandProgress(always)
	w.runFor(10 * tick)
	w.demandProgress(func() bool { return n.gone && w.tidy() })
}

// moveMost restarts all voters but one at new addresses, and tells nobody.
func (w *world) moveMost(voters []*node) {
	w.runFor(w.hearsay(4 * tick)) // in which all store where the others are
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
	w.serveUnless(func() bool { return false }, nodes, since)
}

func (w *world) serveUnless(excused func() bool, nodes []*node, since string) {
	for _, n := range nodes {
		n.newCommand()
		n.wantRead = true
		n.later(0, func() {})
	}
	if !w.runUntil(patience, func() bool {
		return excused() || !slices.ContainsFunc(nodes, func(n *node) bool { return !n.answered() })
	}) {
		w.violate("progress", "%v after %s:%s", patience, since, w.describe())
	}
}
