package log

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// A coordinator is replaced on purpose by asking the successor to open a later
// phase. That is an election like any other, without the wait for a failure.

func (r *Replica) pursueTransfer(q *request) error {
	place := r.epoch.place(q.Name)
	switch p := r.peer(place.Member); {
	case place.Role != Voter:
		return fmt.Errorf("the cluster has no voter %q", q.Name)
	case r.election.coordinator == q.Name:
		return nil
	case p != nil && !r.linked(p):
		return fmt.Errorf("this node cannot reach %q", q.Name)
	case !q.retry.expired(r.now):
	case q.retry.wait >= SuspectTicks && r.linksOf(p).Len()+1 < r.epoch.quorum: // by now it would have heard from them
		return fmt.Errorf("%q does not reach a quorum", q.Name)
	case p == nil:
		r.takeOver()
	default:
		r.send(p, Message{Kind: KindTakeOver, Phase: p.beat.Phase})
	}
	return errNotYet
}

// linksOf returns the voters that p, or if p is nil this replica, has as neighbours.
func (r *Replica) linksOf(p *peer) rounds.Set {
	if p == nil {
		return r.election.said.Links
	}
	return p.beat.Links
}

// onTakeOver ignores a copy that comes after the phase has moved on.
func (r *Replica) onTakeOver(m *Message) {
	if m.Phase == r.phase {
		r.takeOver()
	}
}

func (r *Replica) takeOver() {
	if r.lead == nil && r.couldWin(func(*peer) bool { return true }) {
		r.campaign()
	}
}

// Leave prepares for a shutdown: the replica hands over if it coordinates, and
// stands in no further election. It goes on working meanwhile.
func (r *Replica) Leave() { r.election.leaving = true }

// Leaving reports whether a handover is still under way.
func (r *Replica) Leaving() bool { return r.lead != nil && r.successor() != nil }

func (r *Replica) handOver() {
	if e := &r.election; e.leaving && r.lead != nil {
		if p := r.successor(); p != nil && e.handover.expired(r.now) {
			r.send(p, Message{Kind: KindTakeOver, Phase: r.phase})
		}
	}
}

// successor returns the best of the fit voters, if they can go on by themselves.
func (r *Replica) successor() *peer {
	fit := slices.DeleteFunc(slices.Clone(r.peers), func(p *peer) bool { return !r.voting(p) || p.beat.Unfit })
	if len(fit) < r.epoch.quorum {
		return nil
	}
	// Its last heartbeat is up to a tick old, so each is judged beside the others.
	var most uint64
	for _, p := range fit {
		most = max(most, p.decided)
	}
	fit = slices.DeleteFunc(fit, func(p *peer) bool { return p.decided+maxBacklog/2 < most })
	return slices.MinFunc(fit, func(a, b *peer) int { return r.election.rank(a.ID) - r.election.rank(b.ID) })
}

// unfit reports whether this replica would make a poor coordinator just now.
func (r *Replica) unfit() bool {
	return r.election.leaving || max(r.disk.busyTicks, r.applyTicks) > slowTicks
}

// stalled reports whether the coordinator's disk or state machine holds up a
// cluster that could do without it. When all are slow, another would not help.
func (r *Replica) stalled() bool {
	return (r.disk.busyTicks > stalledTicks || (r.applyTicks > stalledTicks && r.backlogged(1))) && r.successor() != nil
}
