package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
)

// These are the faults that put two directories under one ID.

// oldCopy is a directory as it once was.
type oldCopy struct {
	of    *node
	store *disk
	state counterState
}

func (n *node) copy() *oldCopy {
	c := &oldCopy{of: n, store: n.copyDisk()}
	if n.up() {
		c.state = n.fsm.counterState
	} else if n.saved != nil {
		c.state = n.saved.counterState
	}
	c.store.rolledBack = true
	return c
}

// outdated reports whether the original has voted since the copy was made.
func (c *oldCopy) outdated() bool {
	return slices.ContainsFunc(c.of.store.writes[len(c.store.writes):], func(w *log.Write) bool { return len(w.Votes) > 0 || w.Promise != nil })
}

// knownToAll reports whether every other directory has stored word of such a
// vote. Nothing can save a cluster in which the copy finds a quorum that has not.
func (c *oldCopy) knownToAll() bool {
	return c.outdated() && !slices.ContainsFunc(c.of.present(), func(n *node) bool {
		stored, err := n.store.Load()
		n.must(err)
		return n != c.of && !slices.ContainsFunc(stored.Identity.Contacts, func(known log.Contact) bool {
			return known.Member == c.of.member && known.Vote.Writes > uint64(len(c.store.writes)) && c.of.votedIn(known.Vote.Session, len(c.store.writes))
		})
	})
}

// votedIn reports whether a start voted after so many of the directory's writes.
func (n *node) votedIn(session uint64, after int) bool {
	var current uint64
	for i, w := range n.store.writes {
		if w.Identity != nil {
			current = w.Identity.Session
		}
		if i >= after && current == session && (len(w.Votes) > 0 || w.Promise != nil) {
			return true
		}
	}
	return false
}

// putBack replaces the original with the copy.
func (c *oldCopy) putBack() {
	n := c.of
	n.crash()
	n.tracef("%s is rolled back", n.id)
	n.store, n.closedAt = c.store, 0
	if n.saved != nil {
		n.saved.counterState = c.state
	}
	n.ageAlone()
}

// ageAlone starts a directory a few times with no network. Each start writes, so
// its count of writes catches up with the original's.
func (n *node) ageAlone() {
	for range pick(n.world, 0, 0, 3, 100) {
		stored, err := n.store.Load()
		n.must(err)
		cfg := log.Config{ID: n.id, Resolve: n.resolve, Incarnation: log.Incarnation(n.rng.Uint64() | 1), Clock: uint64(n.now)}
		replica, err := log.New(cfg, stored, n.store.history, func(log.Commit) error { return nil })
		n.must(err)
		n.must(n.store.record(replica.Flush().Write))
	}
}

// beside returns a second directory under n's ID, at another address.
func (n *node) beside() *node {
	twin := n.newNode(n.id, log.Rejoin)
	twin.addr, twin.twin = fmt.Sprintf("%s~%d", n.id, twin.number), true
	n.tracef("%s has a twin at %s", n.id, twin.addr)
	n.stats.Twins++
	return twin
}

// openBeside returns the copy as a node of its own.
func (c *oldCopy) openBeside() *node {
	twin := c.of.beside()
	twin.store, twin.saved = c.store, &counter{counterState: c.state}
	if c.of.fsmKind < durableFSM {
		twin.saved = nil
	}
	return twin
}

// mayLoseOne reports whether the cluster has formed, and can spare a directory.
func (w *world) mayLoseOne() bool {
	latest := w.history.latest()
	doubtful := func(n *node) bool {
		return n.gone || n.store.rolledBack || slices.ContainsFunc(w.present(), func(other *node) bool { return other != n && other.id == n.id })
	}
	return w.roomy() && w.lost(latest, doubtful) < latest.Crashes && !slices.ContainsFunc(w.nodes[:w.Nodes], func(n *node) bool { return !n.gone && !n.formed() })
}

// runEmptyTwin starts an empty directory beside a member, or for a while in its stead.
func (w *world) runEmptyTwin() {
	if !w.mayLoseOne() {
		return
	}
	n := pick(w, w.present()...)
	twin, stay := n.beside(), w.upTo(pick(w, 20*tick, 100*tick))
	if w.chance(0.6) {
		n.crash()
		w.after(stay, func() { w.startWithin(n, tick) })
	}
	if twin.start(); w.chance(0.7) {
		w.after(stay, func() {
			if !w.history.calm {
				twin.retire()
			}
		})
	}
}

// useOldCopy returns a fault that first copies a directory, and later uses the copy.
func (w *world) useOldCopy() func() {
	var old *oldCopy
	used := false
	return func() {
		switch {
		case used || !w.mayLoseOne():
		case old == nil:
			old = pick(w, w.present()...).copy()
		case !old.knownToAll():
		case w.chance(0.5):
			used = true
			old.putBack()
			old.of.start()
		default:
			used = true
			old.openBeside().start()
		}
	}
}

// giveWay handles a start that has found itself the odd one out, and reports
// whether it truly is. No fault may cost an intact member its directory or its place.
func (n *node) giveWay(err error) bool {
	self := n.load().Identity.Self
	odd := n.store.rolledBack || n.history.wasRemoved(self)
	switch {
	case errors.Is(err, log.ErrDuplicate):
		// It may be an empty directory that the original has come back to.
		if odd = odd || n.twin || !n.load().Identity.Admitted; odd {
			n.stats.Rejections++
			n.retire()
		}
	case !odd:
	case errors.Is(err, log.ErrRestart):
		n.crash()
		n.start()
	case errors.Is(err, log.ErrRolledBack):
		n.stats.Rollbacks++
		n.startAfresh()
	default:
		return false
	}
	return odd
}

// renew returns the node that a directory becomes when it takes a new incarnation.
func (n *node) renew() *node {
	if n.store.rolledBack {
		n.stats.Rollbacks++
	} else {
		n.stats.Comebacks++
	}
	next := n.replace(n.mode)
	next.store, next.saved, n.store = n.store, n.saved, &disk{}
	next.store.rolledBack, next.renewing = false, true
	return next
}
