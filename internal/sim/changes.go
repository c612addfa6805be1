package sim

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// maxNodes bounds the directories of one run. Faults make new ones only up to
// maxMade, as each may lead to more.
const maxNodes, maxMade = 40, 24

func (w *world) roomy() bool { return len(w.nodes) < maxMade }

// configuration is one that the cluster has decided.
type configuration struct {
	log.Configuration
	rounds.Traits
	voters []log.Member
}

func (c *configuration) has(m log.Member) bool {
	return slices.ContainsFunc(c.Places, func(p log.Place) bool { return p.Member == m })
}

func (c *configuration) hasID(id string) bool {
	return slices.ContainsFunc(c.Places, func(p log.Place) bool { return p.Member.ID == id })
}

// latest returns an empty configuration before the cluster has formed.
func (h *history) latest() *configuration {
	if len(h.epochs) == 0 {
		return &configuration{}
	}
	return &h.epochs[len(h.epochs)-1]
}

func (h *history) wasRemoved(m log.Member) bool {
	first := slices.IndexFunc(h.epochs, func(c configuration) bool { return c.has(m) })
	return first >= 0 && slices.ContainsFunc(h.epochs[first:], func(c configuration) bool { return !c.has(m) })
}

func (w *world) checkConfiguration(n *node, c log.Configuration) {
	h := &w.history
	switch {
	case c.Epoch == 0:
	case c.Epoch == uint64(len(h.epochs))+1:
		w.tracef("%s knows %+v", n.id, c)
		next := configuration{Configuration: c}
		for _, p := range c.Places {
			if p.Role == log.Voter || p.Role == log.Witness {
				next.voters = append(next.voters, p.Member)
			}
		}
		a, _ := w.resolve(c.Algorithm)
		m, err := a.For(len(next.voters))
		if err != nil {
			w.violate("configuration", "epoch %d cannot run: %v", c.Epoch, err)
		}
		if next.Traits = m.Traits(); c.Epoch > 1 && c.Algorithm != h.latest().Algorithm {
			w.stats.Switches++
		}
		w.checkNewcomers(h.latest(), &next)
		h.epochs = append(h.epochs, next)
		w.stats.Epochs++
	case c.Epoch > uint64(len(h.epochs)) || !reflect.DeepEqual(c, h.epochs[c.Epoch-1].Configuration):
		w.violate("configuration", "%s has another configuration for epoch %d: %+v", n.id, c.Epoch, c)
	}
}

// request is an operator's, and how things stood when it was made.
type request struct {
	log.Request
	epochs, slots int
	plan          *plan // of a Reconfigure
}

// operate asks a node for one of the things that an operator can.
func (w *world) operate(kinds ...log.RequestKind) {
	n, q := pick(w, w.present()...), log.Request{Kind: pick(w, kinds...), Name: pick(w, w.aCoordinator(), pick(w, w.present()...)).id}
	if q.Kind == log.Switch {
		q.Name = pick(w, append([]rounds.Algorithm{w.Algorithm}, w.Switches...)...).Name()
	}
	n.later(0, func() {
		if ticket := n.ask(q); w.chance(0.15) {
			n.abandonWithin(ticket, 2*tick)
		}
	})
}

// ask returns the ticket of a request, or zero if the replica has too many.
func (n *node) ask(q log.Request) uint64 {
	ticket, ok := n.replica.Request(q)
	if ok != (len(n.requests) < log.MaxRequests) {
		n.violate("requests", "%s has %d requests under way, and takes another: %t", n.id, len(n.requests), ok)
	}
	if ok {
		n.tracef("%s is asked for %+v", n.id, q)
		n.requests[ticket] = request{Request: q, epochs: len(n.history.epochs), slots: len(n.history.slots)}
	}
	return ticket
}

// abandonWithin gives up a request, as a caller does whose context ends.
func (n *node) abandonWithin(ticket uint64, d time.Duration) {
	n.later(n.upTo(d), func() {
		if q, open := n.requests[ticket]; open {
			n.tracef("%s abandons %+v", n.id, q.Request)
			n.stats.Abandons++
			n.forsake(ticket)
			n.replica.Abandon(ticket)
			delete(n.requests, ticket)
		}
	})
}

// pester makes more requests than a node takes, and soon gives them all up.
func (w *world) pester() {
	n := pick(w, w.present()...)
	n.later(0, func() {
		for range log.MaxRequests + 1 {
			n.abandonWithin(n.ask(log.Request{Kind: log.Capture}), 2*tick)
		}
	})
}

func (w *world) maintain()    { w.operate(log.Transfer, log.Capture, log.Compact) }
func (w *world) removeOne()   { w.operate(log.Remove) }
func (w *world) switchToAny() { w.operate(log.Switch) }

// checkOutcome requires that what was asked for has held at some time since.
func (n *node) checkOutcome(o log.Outcome) {
	q, open := n.requests[o.Ticket]
	if !open {
		n.violate("requests", "%s ended request %d, which had ended or been abandoned", n.id, o.Ticket)
	}
	delete(n.requests, o.Ticket)
	n.tracef("%s ends %+v: %v", n.id, q.Request, o.Err)
	held := func(f func(configuration) bool) bool {
		return slices.ContainsFunc(n.history.epochs[max(q.epochs, 1)-1:], f)
	}
	var ok bool
	switch {
	case q.Kind == log.Reconfigure:
		q.plan.void = errors.Is(o.Err, log.ErrRefused)
		ok = o.Err != nil || (held(q.plan.holds) && n.needsNoFormerMember())
	case o.Err != nil:
		ok = errors.Is(o.Err, log.ErrRefused) || q.Kind == log.Capture || q.Kind == log.Compact
	case q.Kind == log.Remove:
		ok = held(func(c configuration) bool { return !c.hasID(q.Name) })
	case q.Kind == log.Switch:
		ok = held(func(c configuration) bool { return c.Algorithm == q.Name })
	case q.Kind == log.Transfer:
		n.stats.Transfers++
		ok = n.replica.Status().Coordinator == q.Name
	default:
		stored, err := n.store.Load()
		ok = err == nil && stored.Snapshot.Sum == o.Snapshot.Sum && o.Snapshot.Slot > uint64(q.slots)
	}
	if !ok {
		n.violate("requests", "%s ended %+v with %v, which is not so", n.id, q.Request, o.Err)
	}
}

func (w *world) joinOne() {
	if w.roomy() {
		n := w.newNode(fmt.Sprintf("n%02d", len(w.nodes)), log.Join)
		if n.nonVoter = w.chance(0.3); w.Witnesses > 0 && !n.nonVoter && w.chance(0.5) {
			n.witnessing = w.drawWitness()
		}
		w.stats.Joins++
		n.start()
	}
}

// wipe empties a directory, and starts its node again as it was first started.
// It mostly spares a cluster that could not survive the loss.
func (w *world) wipe() {
	n := pick(w, w.aCoordinator(), pick(w, w.present()...))
	latest := w.history.latest()
	unformed := slices.ContainsFunc(w.nodes[:w.Nodes], func(n *node) bool { return !n.gone && !n.formed() })
	if unformed || !w.roomy() || (w.lost(latest, isGone) >= latest.Crashes && w.chance(0.95)) {
		return
	}
	w.tracef("%s is wiped", n.id)
	w.stats.Wipes++
	if n.up() && n.formed() && w.chance(0.3) {
		n.startAfresh()
		return
	}
	mode := n.mode
	// Founders that are all empty at once found a new cluster, as they should.
	if mode == log.Found && !slices.ContainsFunc(w.founders, func(id string) bool { return id != n.id && w.node(id).formed() }) {
		mode = log.Rejoin
	}
	w.startWithin(n.replace(mode), 10*tick)
}

func isGone(n *node) bool { return n.gone }

// lost counts the voters of c that are out of action.
func (w *world) lost(c *configuration, out func(*node) bool) (count int) {
	for _, n := range w.nodes {
		if out(n) && slices.Contains(c.voters, n.member) {
			count++
		}
	}
	return count
}

// lostID reports whether a directory that was applying anew has had its ID removed.
func (h *history) lostID(id log.Identity) bool {
	return id.Renewed && !h.epochs[id.Latest.Epoch-1].hasID(id.Self.ID)
}
