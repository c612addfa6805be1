// Package readiness tells an operator whether a replica can be counted on, how many more
// voters may fail, and what stands in the way. It only looks on: nothing in the protocol
// depends on its answers.
//
// Invariant: it errs on the side of "not yet". A replica is current only once it has applied
// every command that was acknowledged before it reached a quorum, and a voter counts as spare
// only if it could vote right now. Otherwise an operator who restarts the nodes one by one
// could take down a voter that the cluster still needs.
package readiness

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/route"
)

// Roster knows the epochs around the one that the replica is in.
type Roster interface {
	Latest() *members.Epoch
	Prior() *members.Epoch
	Settled() bool
	HasApplicant(id string) bool
}

// Readiness holds what those answers need of earlier ticks. In its methods, idle says that the
// replica itself could not vote just now.
type Readiness struct {
	peers  *peers.Table
	roster Roster

	// Each command that was acknowledged before this replica reached a quorum is
	// in a slot that one of the quorum has touched. mark is the highest of those.
	reached bool
	mark    uint64
	settled uint64 // the latest epoch that has been seen to need no earlier voter
}

// New returns the Readiness of a replica that has reached no quorum yet.
func New(table *peers.Table, roster Roster) *Readiness {
	return &Readiness{peers: table, roster: roster}
}

// Tick takes the highest slot that the replica is waiting for.
func (r *Readiness) Tick(wanted uint64, idle bool) {
	if latest := r.roster.Latest().Number; r.settled < latest && r.roster.Settled() {
		r.settled = latest
	}
	if r.peers.Spare(r.peers.Epoch(), idle) < 0 {
		r.reached = false
		return
	}
	for _, p := range r.peers.All() {
		if p.Linked() {
			wanted = max(wanted, p.Beat().Wanted)
		}
	}
	// The mark may fall: a slot that only a crashed peer had touched is never filled.
	if !r.reached || wanted < r.mark {
		r.reached, r.mark = true, wanted
	}
}

// Reached reports whether the replica reached a quorum at the last tick.
func (r *Readiness) Reached() bool { return r.reached }

// Settled reports whether the latest epoch has been seen to need no earlier voter.
func (r *Readiness) Settled() bool { return r.settled >= r.roster.Latest().Number }

// CaughtUp reports whether the replica reaches a quorum, and has applied all that was
// acknowledged before it did.
func (r *Readiness) CaughtUp(applied uint64, idle bool) bool {
	return r.reached && applied >= r.mark && r.peers.Spare(r.peers.Epoch(), idle) >= 0
}

// Placed reports whether the replica fills its place, so that the cluster needs neither the
// directory that it replaced nor any change to count on it.
func (r *Readiness) Placed() bool {
	self, e, prior := r.peers.Self(), r.peers.Epoch(), r.roster.Prior()
	place := r.roster.Latest().PlaceOf(self.ID)
	if place.Member != self || place.Role == members.Candidate || e.PlaceOf(self.ID) != place {
		return false
	}
	return r.settled >= e.Number || prior == nil || prior.PlaceOf(self.ID) == place
}

// Spare returns how many more voters may fail, in whichever epoch that the cluster still
// depends on has the fewest. Until the new voters have stored the end of the last epoch, it
// takes the old ones to finish it.
func (r *Readiness) Spare(idle bool) int {
	e := r.peers.Epoch()
	least := min(r.peers.Spare(e, idle), r.peers.Spare(r.roster.Latest(), idle), r.tolerance(idle))
	least = min(least, (r.peers.Able(e, idle)&^r.peers.Stateless(e)).Len()-1) // one must be left that has a state
	if prior := r.roster.Prior(); prior != nil && r.settled < e.Number && !r.roster.Settled() {
		least = min(least, max(r.peers.Spare(prior, idle), 0))
	}
	return least
}

// tolerance allows for the voters through which others reach each other. A peer
// that is in another epoch is taken to have all links, as its seats mean nothing here.
func (r *Readiness) tolerance(idle bool) int {
	var links [members.MaxMembers]uint64
	e := r.peers.Epoch()
	if e.Seated {
		links[e.Seat] = uint64(r.peers.Links())
	}
	for _, p := range r.peers.All() {
		if own := p.Seat(); p.Level() {
			links[own] |= uint64(p.Beat().Links)
		} else if p.Seated() {
			for seat := range e.Voters {
				links[seat], links[own] = links[seat]|1<<own, links[own]|1<<seat
			}
		}
	}
	return route.Tolerance(uint64(r.peers.Able(e, idle)), &links, e.Quorum)
}
