package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/rounds"
)

// readiness is what a replica needs to tell whether an operator may count on it.
type readiness struct {
	// Each command that was acknowledged before this replica reached a quorum is
	// in a slot that one of the quorum has touched. mark is the highest of those.
	reached bool
	mark    uint64

	prior   *epoch // the one before this replica's, if it is known
	settled uint64 // the latest epoch that has been seen to need no earlier voter
}

// idle reports whether this replica could not vote just now, were it asked to.
func (r *Replica) idle() bool {
	behind := slices.ContainsFunc(r.peers, func(p *peer) bool { return p.decided > r.decided+window && r.alive(p) })
	return behind || r.mending != nil || r.transfer.active() || r.diskStuck()
}

func (r *Replica) diskStuck() bool { return r.disk.busyTicks > stalledTicks }

// able returns the seats of an epoch's voters that this replica reaches and that can vote.
func (r *Replica) able(e *epoch) (seats rounds.Set) {
	for seat, m := range e.voters {
		p := r.peer(m)
		if (m == r.identity.Self && !r.idle()) || (p != nil && r.linked(p) && !p.beat.Idle && !p.beat.Mending && p.beat.Fetching == 0) {
			seats = seats.With(rounds.Process(seat))
		}
	}
	return seats
}

// spareIn returns how many more of an epoch's voters may fail, if no link is missing.
func (r *Replica) spareIn(e *epoch) int { return r.able(e).Len() - e.quorum }

// tolerance allows for the voters through which others reach each other. A peer
// that is in another epoch is taken to have all links, as its seats mean nothing here.
func (r *Replica) tolerance() int {
	var links [MaxMembers]uint64
	if r.epoch.seated {
		links[r.epoch.seat] = uint64(r.election.said.Links)
	}
	for _, p := range r.peers {
		if r.level(p) {
			links[p.seat] |= uint64(p.beat.Links)
		} else if p.seated {
			for seat := range r.epoch.voters {
				links[seat], links[p.seat] = links[seat]|1<<p.seat, links[p.seat]|1<<seat
			}
		}
	}
	return route.Tolerance(uint64(r.able(r.epoch)), &links, r.epoch.quorum)
}

// leastSpare counts in each epoch that the cluster still depends on. Until the
// new voters have stored the end of the last, it takes the old ones to finish it.
func (r *Replica) leastSpare() int {
	least := min(r.spareIn(r.epoch), r.spareIn(r.roster.latest), r.tolerance())
	if prior := r.readiness.prior; prior != nil && r.readiness.settled < r.epoch.Epoch && !r.settled() {
		least = min(least, max(r.spareIn(prior), 0))
	}
	return least
}

func (r *Replica) tickReadiness() {
	y := &r.readiness
	if latest := r.roster.latest.Epoch; y.settled < latest && r.settled() {
		y.settled = latest
	}
	if r.spareIn(r.epoch) < 0 {
		y.reached = false
		return
	}
	highest := r.wanted
	for _, p := range r.peers {
		if r.linked(p) {
			highest = max(highest, p.beat.Wanted)
		}
	}
	// The mark may fall: a slot that only a crashed peer had touched is never filled.
	if !y.reached || highest < y.mark {
		y.reached, y.mark = true, highest
	}
}

func (r *Replica) current(coordinator string) bool {
	led := r.route() != way{} || coordinator != ""
	return r.running() && r.mending == nil && !r.rebuilding() && led && r.readiness.reached &&
		r.applied >= max(r.readiness.mark, r.catchUp.lately())
}

// placed reports whether this replica fills its place, so that the cluster
// needs neither the directory that it replaced nor any change to count on it.
func (r *Replica) placed() bool {
	place, y := r.identity.Latest.place(r.cfg.ID), &r.readiness
	if place.Member != r.identity.Self || place.Role == Candidate || r.epoch.place(r.cfg.ID) != place {
		return false
	}
	return y.settled >= r.epoch.Epoch || y.prior == nil || y.prior.place(r.cfg.ID) == place
}

// obstacle says what keeps the replica from going on, where that may need an operator.
func (r *Replica) obstacle(coordinator string) error {
	if o := &r.roster; o.split != nil && r.now-o.splitAt <= 4*SuspectTicks {
		return o.split
	}
	if r.diskStuck() {
		return errors.New("a write to this node's disk does not return, so the node cannot vote; check the disk")
	}
	if coordinator != "" {
		return nil
	}
	e := r.roster.latest
	var lost, away, deaf []string
	for _, m := range e.voters {
		switch p := r.peer(m); {
		case m == r.identity.Self, p != nil && r.linked(p):
		case m.ID == r.cfg.ID, r.replaced(p):
			lost = append(lost, m.ID)
		default:
			if away = append(away, m.ID); p != nil && r.alive(p) && p.prefers != 0 && !r.past.Names(p.prefers) && !p.listens {
				deaf = append(deaf, m.ID)
			}
		}
	}
	const wayOut = "stop all nodes, recover from the directories that are left, and restore the result"
	switch {
	case len(e.voters)-len(lost) < e.quorum:
		return fmt.Errorf("the cluster has lost its quorum: it needs %d of %d voters, and %q run without the votes that they had cast, "+
			"on directories that are empty, old, or older than a copy that has run; start them on their latest directories, or if those are lost, %s",
			e.quorum, len(e.voters), lost, wayOut)
	case len(e.voters)-len(lost)-len(away) >= e.quorum:
		return nil
	case len(deaf) > 0 && r.member():
		return fmt.Errorf("%q last listened to another start of this member, on a copy of its directory or on the original; "+
			"start that directory in place of this one, or start the other voters, which can settle it", deaf)
	case len(lost) > 0:
		return fmt.Errorf("%q cannot vote until a quorum of the others has readmitted them, which needs some of %q; "+
			"those are down, cut off or without their votes too; connect them on their latest directories, or if those are lost, %s", lost, away, wayOut)
	case !r.member():
		return fmt.Errorf("the cluster has no quorum to admit this node, as it needs some of %q; start or reconnect those", away)
	}
	return nil
}

// replaced reports whether a node with other data is running under p's ID.
func (r *Replica) replaced(p *peer) bool {
	return p != nil && ((p.outdatedAt != 0 && r.now < p.outdatedAt+SuspectTicks) ||
		slices.ContainsFunc(r.joining.applicants, func(a applicant) bool { return a.ID == p.ID }))
}
