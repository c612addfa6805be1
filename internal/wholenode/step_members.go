package wholenode

import (
	"context"
	"time"
)

// maxMembers keeps runs cheap: heartbeats grow with the square of it.
const maxMembers = 6

// found starts the founders in any order, and then those that join.
func (w *world) found() {
	w.begin("found")
	clients := newDice(w.result.Seed, 1)
	w.background.Go(func() { w.runClients(clients) })
	for range w.founders {
		m := w.addMember(byFounders)
		m.founder = true
		m.dir.intact.Store(true)
		w.founding = append(w.founding, m)
	}
	if w.result.Seed%3 == 0 {
		w.foundByCall()
	}
	w.settle()
	w.demand(Serves, w.patience(), w.members[0])
	for i := range w.joiners + w.replicas {
		w.addMember(byJoin).replica = i >= w.joiners
	}
	w.settle()
}

func (w *world) joinOne() bool {
	if len(w.members) == maxMembers {
		return false
	}
	w.settle()
	m := w.addMember(byJoin)
	m.replica = w.chance(0.3)
	w.start(m)
	if w.chance(0.3) {
		w.linger(2)
		w.stop(m)
	}
	// Until it has joined, the operator cannot tell how large a quorum is.
	w.settle()
	return true
}

// removeOne takes out a member that runs, or one that has just been stopped.
func (w *world) removeOne() bool {
	m := w.victim()
	if m.votes() && len(w.voters()) <= 3 {
		return false
	}
	w.settle()
	via := pick(w.dice, w.others(m)...)
	if w.dispensable(m) && w.chance(0.5) {
		w.stop(m)
	}
	m.dir.intact.Store(false)
	if m.up() {
		m.process.unwatch() // it is about to stop by itself
	}
	w.trace.act("remove %s through %s", m.id, via.id)
	ctx, cancel := context.WithTimeout(w.ctx, w.patience())
	defer cancel()
	if err := via.process.node.RemoveMember(ctx, m.id); err != nil {
		w.giveUp(Serves, "%s does not remove %s: %v", via.id, m.id, err)
	}
	w.members = w.others(m)
	w.linger(2)
	w.stop(m)
	return true
}

// move brings a member back at a new address, while its old host has vanished
// with all connections open. Then the coordinator dies, which shows any lane that
// still leads to the old address.
func (w *world) move() bool {
	w.settle()
	m := w.victim()
	w.stopBy(m, poweredOff)
	w.linger(3)
	m.host = w.network.AddHost()
	w.start(m)
	// The limits are those for a fast network, and a score of round trips for a slow one.
	distance := 40 * w.slowestDelay()
	w.demand(Moves, 2500*time.Millisecond+distance, m)
	if c := w.coordinator(); w.dispensable(c) && w.chance(0.6) {
		w.stopBy(c, killed)
		w.demand(Moves, time.Second+distance, w.others(c)...)
	}
	return true
}
