package sim

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

// ordering is what the clients of one life have to do with Submit and Lead.
type ordering struct {
	submitting []log.Command
	// lastSubmitted is the latest command that the replica has taken from them.
	lastSubmitted *submission
	wantTerm      bool
	term          uint64 // that the replica holds
	// Until unawareUntil it hears nothing of elections, and so can see a later term while it still coordinates.
	unawareUntil time.Duration
}

// usurp has a node take over and ask for a term, behind the back of a coordinator that holds one.
func (w *world) usurp() {
	old := w.aCoordinator()
	others := slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n == old || !n.up() })
	if !old.up() || len(others) == 0 {
		return
	}
	if old.wantTerm = true; old.term == 0 {
		return
	}
	next := pick(w, others...)
	old.unawareUntil = w.now + log.SuspectTicks*tick
	next.later(0, func() {
		next.wantTerm = true
		next.ask(log.Request{Kind: log.Transfer, Name: next.id})
	})
}

// misses reports whether a message is lost because it could tell the node of an election.
func (n *node) misses(m *log.Message) bool {
	return n.up() && n.now < n.unawareUntil && (m.Kind == log.KindPrepare || m.Kind == log.KindBeat || m.Kind == log.KindFarBeat)
}

// submission is a command's place among those of its directory.
type submission struct {
	serial    int
	from      *node
	before    *submission // in the same life
	committed bool
}

// grant is a term that a life has been given.
type grant struct {
	term  uint64
	to    *life
	index uint64 // that its state machine had reached
}

// orders decides whether a new command goes through Submit, and if so may give it a term:
// the one that the node holds, or one that any node has held.
func (n *node) orders(c *log.Command) bool {
	if !n.ordered || n.chance(0.3) {
		return false
	}
	if grants := n.history.grants; len(grants) > 0 && n.chance(0.5) {
		c.Term = pick(n.world, n.term, n.term, grants[len(grants)-1].term, pick(n.world, grants...).term)
	}
	n.wantTerm = n.wantTerm || n.chance(0.3)
	return true
}

// submitInOrder hands the replica the submissions that wait, and the wish for a term.
func (n *node) submitInOrder() {
	if n.wantTerm && n.replica.Lead() != nil {
		n.wantTerm = false
	}
	for len(n.submitting) > 0 {
		can, err := n.replica.CanSubmit()
		if err != nil {
			n.submitting = nil // a member has never been heard
		}
		if !can {
			return
		}
		commands := n.submitting[:1+n.rng.IntN(min(2, len(n.submitting)))]
		for _, c := range commands {
			n.lastSubmitted = &submission{serial: serialOf(c.Data), from: n, before: n.lastSubmitted}
			n.history.issue(c.Data).submission = n.lastSubmitted
		}
		n.proposed[n.replica.Submit(commands)], n.submitting = commands, n.submitting[len(commands):]
	}
}

// checkOrder requires that a submission commits after all earlier ones of its life, and before
// those of its directory's later lives.
func (w *world) checkOrder(s *submission) {
	if s == nil {
		return
	}
	if s.before != nil && !s.before.committed {
		w.violate("order", "%s submitted command %d after %d, and it has committed first", s.from.id, s.serial, s.before.serial)
	}
	if s.serial < s.from.lastInOrder {
		w.violate("order", "%s submitted command %d before %d, and it has committed later", s.from.id, s.serial, s.from.lastInOrder)
	}
	s.committed, s.from.lastInOrder = true, s.serial
	w.stats.Submissions++
}

// checkTerm takes the term that the replica says it holds.
func (n *node) checkTerm(term uint64) {
	h := &n.history
	was := n.term
	if n.term = term; term == was || term == 0 {
		return
	}
	g := grant{term, n.life, n.machine.Index()}
	for _, other := range h.grants {
		// A replica can be slow to take up its term, so a later one may have been granted. But
		// none is given twice.
		if other.term == term {
			n.violate("fencing", "%s is given term %d, which has been held before", n.id, term)
		}
	}
	for i := g.index; i < uint64(len(h.commands)); i++ {
		n.checkFence(i+1, g)
	}
	h.grants = append(h.grants, g)
	n.stats.Terms++
}

// checkFence requires that no command of an earlier term is applied beyond what the holder of
// a later one had seen when it was given that.
func (w *world) checkFence(index uint64, g grant) {
	if c := &w.history.commands[index-1]; c.fresh && c.term != 0 && c.term < g.term && index > g.index {
		w.violate("fencing", "index %d is applied in term %d, but term %d was given out at index %d", index, c.term, g.term, g.index)
	}
}

// checkFenced takes a command that has just committed with a term.
func (w *world) checkFenced(index, current uint64) {
	c := &w.history.commands[index-1]
	for _, g := range w.history.grants {
		if c.term == g.term && c.term > current {
			w.violate("fencing", "index %d has term %d, which was given out, but the log is in term %d", index, c.term, current)
		}
		w.checkFence(index, g)
	}
}

// termless reports whether the node coordinates, wants a term and has none.
func (n *node) termless() bool { return n.wantTerm && n.term == 0 && n.status.Coordinator == n.id }
