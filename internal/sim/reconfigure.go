package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
)

// These are the changes of several members at once, the standbys that they add, and the
// application's say in who joins.

// maxTurnover bounds the directories of a run in which all members are replaced, as heartbeats
// grow with the square of it.
const maxTurnover = 14

// plan is one request to Reconfigure.
type plan struct {
	changes []log.MemberChange
	slots   int // how many had committed when it was made
	// void says that the caller has been told that it changes nothing.
	void bool
}

func (p *plan) String() string { return fmt.Sprint(p.changes) }

func (p *plan) holds(c configuration) bool {
	return !slices.ContainsFunc(p.changes, func(m log.MemberChange) bool { return c.roleOf(m.ID) != m.Role })
}

func (c *configuration) roleOf(id string) log.Role {
	if i := slices.IndexFunc(c.Places, func(p log.Place) bool { return p.Member.ID == id }); i >= 0 {
		return c.Places[i].Role
	}
	return 0
}

// reconfigure asks a node to add, remove and give roles to several members, or to replace them all.
func (w *world) reconfigure() {
	latest, p := w.history.latest(), &plan{slots: len(w.history.slots)}
	all := w.chance(0.4) && len(w.nodes)+len(latest.Places) <= maxTurnover
	for _, place := range latest.Places {
		change := log.MemberChange{ID: place.Member.ID}
		switch {
		case all:
			p.changes = append(p.changes, change)
			w.addStandby(p, log.Voter)
		case w.chance(0.25):
			change.Role = pick(w, 0, log.Voter, log.NonVoter)
			p.changes = append(p.changes, change)
		}
	}
	for left := w.rng.IntN(3); left > 0 && !all && w.roomy(); left-- {
		w.addStandby(p, pick(w, log.Voter, log.Voter, log.NonVoter))
	}
	w.pursue(p)
	w.after(w.upTo(40*tick), func() {
		switch next := (&plan{slots: len(w.history.slots)}); {
		case w.history.calm:
		case w.chance(0.2): // an operator who has lost patience, or a second one
			next.changes = p.changes
			w.pursue(next)
		case w.roomy() && len(w.outsiders(next)) > 0:
			w.addStandby(next, log.Voter)
			w.pursue(next)
		}
	})
}

// pursue has any node take up a plan.
func (w *world) pursue(p *plan) {
	w.history.plans = append(w.history.plans, p)
	n := pick(w, w.aCoordinator(), pick(w, w.present()...))
	p.void = true // unless the node takes it
	n.later(0, func() {
		ticket := n.ask(log.Request{Kind: log.Reconfigure, Changes: &p.changes})
		if ticket == 0 {
			return
		}
		q := n.requests[ticket]
		q.plan, p.void = p, false
		if n.requests[ticket] = q; w.chance(0.2) {
			n.abandonWithin(ticket, 15*tick)
		}
	})
}

// outsiders returns the nodes that a plan could add: those that an earlier one has left waiting,
// and those that have been removed.
func (w *world) outsiders(p *plan) []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool {
		named := slices.ContainsFunc(p.changes, func(m log.MemberChange) bool { return m.ID == n.id })
		alone := !slices.ContainsFunc(w.present(), func(other *node) bool { return other != n && other.id == n.id })
		return named || !alone || n != w.node(n.id) || w.history.latest().hasID(n.id) || (n.mode != log.Standby && !w.history.wasRemoved(n.member))
	})
}

// addStandby adds an outsider or a new node to a plan.
func (w *world) addStandby(p *plan, role log.Role) {
	var n *node
	switch outside := w.outsiders(p); {
	case len(outside) == 0 || w.chance(0.2):
		n = w.newNode(fmt.Sprintf("n%02d", len(w.nodes)), log.Standby)
	default:
		n = pick(w, outside...)
	}
	if n.gone {
		n = n.standBy()
	} else if n.mode != log.Standby { // it has yet to learn of its removal
		n.crash()
		n.mode = log.Standby
	}
	n.returning = w.history.wasRemoved(n.member)
	w.startWithin(n, pick(w, tick, tick, 20*tick))
	p.changes = append(p.changes, log.MemberChange{ID: n.id, Addr: n.addr, Role: role})
}

// standBy sets a removed directory aside. An FSM with a disk of its own keeps its old state.
func (n *node) standBy() *node {
	n.tracef("%s stands by again", n.id)
	next := n.replace(log.Standby)
	next.saved, next.setAside, next.witnessing = n.saved, true, witnessing{}
	n.stats.Returns++
	return next
}

// forsake notes whether a request that is about to be abandoned can still take effect.
func (n *node) forsake(ticket uint64) {
	for _, c := range n.replica.Status().Changes {
		if c.Ticket == ticket && !c.Proposed {
			n.requests[ticket].plan.void = true
		}
	}
}

// newcomersLag is how many slots a newcomer may be short of the start of the plan that adds it,
// if it has caught up for an earlier one.
const newcomersLag = 4

// checkNewcomers requires that each ID which a configuration adds has been let in by the
// application, or has caught up for a plan that is not void and holds as a whole.
func (w *world) checkNewcomers(before, c *configuration) {
	for _, place := range c.Places {
		id := place.Member.ID
		if c.Epoch == 1 || before.hasID(id) {
			continue
		}
		n := w.nodeOf(place.Member)
		// One that never learned of its admission has proposed nothing, and cannot but go on applying.
		if renewed := len(n.store.writes) == 0; w.history.wasRemoved(place.Member) && (renewed || n.everStoredItsPlace()) {
			w.violate("members", "epoch %d brings back a directory of %s that had been removed", c.Epoch, id)
		}
		planned, caughtUp := false, false
		for _, p := range w.history.plans {
			if slices.ContainsFunc(p.changes, func(m log.MemberChange) bool { return m.ID == id }) {
				planned = planned || (!p.void && p.holds(*c) && n.reached+newcomersLag >= uint64(p.slots))
				caughtUp = caughtUp || n.reached >= uint64(p.slots)
			}
		}
		if planned && caughtUp {
			w.stats.Additions++
		} else if n.mode != log.Join || (w.vets && !n.allowed) {
			w.violate("members", "epoch %d adds %s, which had reached slot %d, and nobody was asking for that: %v", c.Epoch, id, n.reached, w.history.plans)
		}
	}
	if c.Epoch > 1 && !slices.ContainsFunc(c.Places, func(p log.Place) bool { return before.hasID(p.Member.ID) }) {
		w.stats.Turnovers++
	}
}

// everStoredItsPlace goes by all of a directory's writes, so that a replica which forgets its admission is no excuse.
func (n *node) everStoredItsPlace() bool {
	return slices.ContainsFunc(n.store.writes, func(w *log.Write) bool {
		return w.Identity != nil && (w.Identity.Admitted || (&configuration{Configuration: w.Identity.Latest}).has(n.member))
	})
}

// needsNoFormerMember reports whether a quorum of the latest voters that n knows of has stored all
// slots before their epoch. A directory that has been lost since may have.
func (n *node) needsNoFormerMember() bool {
	c := &n.history.epochs[n.replica.Status().Configuration.Epoch-1]
	return n.lost(c, func(voter *node) bool {
		stored, err := voter.store.Load()
		return err == nil && !voter.gone && stored.Decided+1 < c.From
	}) <= c.Crashes
}

// vet plays the application, which takes its time and refuses some joiners at first or for good.
func (n *node) vet(j log.Joiner) {
	joiner := n.nodeOf(j.Member)
	n.later(n.upTo(pick(n.world, tick, 30*tick)), func() {
		var refusal error
		if !joiner.allowed && (joiner.number%3 == 0 || (!n.history.calm && n.chance(0.3))) {
			refusal = errors.New("not this one")
			n.stats.Vetoes++
		}
		joiner.allowed = refusal == nil
		n.replica.Vetted(j.Member, refusal)
	})
}

// standingBy reports whether a node is right to wait until it is added.
func (n *node) standingBy() bool {
	return (n.mode == log.Standby || n.foundsAsStandby()) && !n.history.latest().hasID(n.id) && !n.history.wasRemoved(n.member)
}
