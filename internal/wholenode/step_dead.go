package wholenode

import (
	"errors"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

// removeAfter is the shortest that a node takes, and minVoters is its default.
const (
	removeAfter = 30 * time.Second
	minVoters   = 3
)

// leaveDead turns on the removal of dead members, for this step only, and has a member
// fail in a way that allows its removal or in one that does not.
func (w *world) leaveDead() bool {
	// Shorter timeouts would make the wait cost five times the heartbeats.
	if w.timeout < 500*time.Millisecond || w.onDisk || len(w.members) <= minVoters {
		return false
	}
	w.restartAllWith(removeAfter)
	m := w.victim()
	other := pick(w.dice, w.others(m)...)
	w.quiet.Store(w.chance(0.5))
	switch w.IntN(4) {
	case 0: // a zone goes down, and only a part of it comes back
		w.stop(m)
		w.sleep(w.upTo(removeAfter / 2))
		w.stop(other)
		w.expectAllStay(removeAfter)
		w.start(other)
		w.expectAllStay(removeAfter / 2)
	case 1:
		w.trace.act("%s keeps only its link with %s", m, other)
		w.eachLink(func(from, to *member, l *memnet.Link) { l.Cut = from == m && to != other || to == m && from != other })
		w.expectAllStay(removeAfter + 20*w.timeout)
	default:
		w.awaitRemoval(m)
	}
	w.quiet.Store(false)
	w.restartAllWith(0)
	return true
}

func (w *world) restartAllWith(after time.Duration) {
	w.settle()
	w.removeAfter = after
	for _, m := range w.members {
		w.stopBy(m, shutDown)
	}
	w.settle()
}

// expectAllStay lets time pass in which no member may be removed.
func (w *world) expectAllStay(d time.Duration) {
	w.sleep(d)
	for _, m := range those(w.members, (*member).up) {
		if len(m.process.node.Status().Members) != len(w.members) {
			w.giveUp(Removal, "a member has been removed: %s", m.process.describe())
		}
	}
}

// awaitRemoval stops m, which must be removed if and only if the rules allow it, and not early.
func (w *world) awaitRemoval(m *member) {
	allowed := !m.votes() || (len(w.voters()) > minVoters && w.dispensable(m))
	w.stop(m)
	if !allowed {
		w.expectAllStay(removeAfter + 20*w.timeout)
		return
	}
	w.expectAllStay(removeAfter - time.Millisecond)
	m.dir.intact.Store(false)
	w.members = w.others(m)
	lists := func(at *member) bool {
		return slices.ContainsFunc(at.process.node.Status().Members, func(seen rsm.Member) bool { return seen.ID == m.id })
	}
	if !w.await(w.patience(), func() bool { return len(those(w.members, lists)) == 0 }) {
		w.giveUp(Removal, "%s has been dead for %v, and is still a member", m, removeAfter+w.patience())
	}
	w.settle()
	// As a stranger it may stop by itself.
	p, err := w.launch(stranger, m.host, m.dir, w.settings(m, m.dir.finds, m.host))
	if err != nil {
		w.giveUp(Removal, "%s does not open: %v", m, err)
	}
	if !w.await(w.patience(), func() bool { return errors.Is(p.node.Err(), rsm.ErrRemoved) }) {
		w.giveUp(Removal, "%s is back, and has not learnt of its removal: %s", m, p.describe())
	}
	w.halt(p, shutDown)
}
