package election

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// A coordinator is replaced on purpose by asking the successor to open a later
// phase. That is an election like any other, without the wait for a failure.

// slowTicks is how long a write or an Apply may take before the replica goes last
// among the candidates.
const slowTicks = timing.SuspectTicks / 2

// watchedSlowTicks is the same for a watched replica. Its disk is shared, and each group
// that found it slow would tell all its peers at once.
const watchedSlowTicks = 2 * timing.SuspectTicks

// TakeOver reports whether a replica that has been asked to coordinate should open a phase.
func (e *Election) TakeOver(self Self) bool {
	stands := !self.Leading && e.couldWin(self, func(*peers.Peer) bool { return true })
	e.eligible = e.eligible && !stands
	return stands
}

// Transfer takes the next step toward making a voter the coordinator, at the pace of
// retry. It returns an error if that cannot succeed, and true if this replica is the
// voter and should try [Election.TakeOver].
func (e *Election) Transfer(to string, retry *timing.Retry) (own bool, err error) {
	epoch := e.peers.Epoch()
	place, links := epoch.PlaceOf(to), e.peers.Links()
	p := e.peers.Find(place.Member)
	if p != nil {
		links = p.Beat().Links
	}
	switch {
	case place.Role == members.Witness:
		return false, fmt.Errorf("%q is a witness, and a witness never coordinates", to)
	case place.Role != members.Voter:
		return false, fmt.Errorf("the cluster has no voter %q", to)
	case e.coordinator == to:
	case p != nil && !p.Linked():
		return false, fmt.Errorf("this node cannot reach %q", to)
	case !retry.Due(e.peers.Now()):
	case retry.Wait() >= timing.SuspectTicks && links.Len()+1 < epoch.Quorum: // by now it would have heard from them
		return false, fmt.Errorf("%q does not reach a quorum", to)
	case p == nil:
		return true, nil
	default:
		p.Send(wire.Message{Kind: wire.KindTakeOver, Phase: p.Beat().Phase})
	}
	return false, nil
}

// Leave has the replica hand over if it coordinates, and stand no more.
func (e *Election) Leave() { e.leaving = true }

// Leaving reports whether Leave has been called.
func (e *Election) Leaving() bool { return e.leaving }

// HandOver is for a coordinator. If that is leaving, it asks a successor to take over.
func (e *Election) HandOver(phase uint64) {
	if !e.leaving {
		return
	}
	if p := e.Successor(); p != nil && e.handover.Due(e.peers.Now()) {
		p.Send(wire.Message{Kind: wire.KindTakeOver, Phase: phase})
	}
}

// Successor returns the best of the other fit voters that is no witness, or nil if they are
// too few to go on by themselves.
func (e *Election) Successor() *peers.Peer {
	fit := slices.DeleteFunc(slices.Clone(e.peers.All()), func(p *peers.Peer) bool { return !p.Voting() || p.Beat().Unfit })
	if len(fit) < e.peers.Epoch().Quorum {
		return nil
	}
	fit = slices.DeleteFunc(fit, (*peers.Peer).Witness) // they are no quorum, so some other is left
	// Heartbeats are up to a tick old, so each peer is compared with the others and
	// not with this replica.
	var most uint64
	for _, p := range fit {
		most = max(most, p.Decided())
	}
	fit = slices.DeleteFunc(fit, func(p *peers.Peer) bool { return p.Decided()+effect.MaxBacklog/2 < most })
	return slices.MinFunc(fit, func(a, b *peers.Peer) int { return e.rank(a.ID()) - e.rank(b.ID()) })
}

// Unfit reports whether this replica would make a poor coordinator just now.
func (e *Election) Unfit(self Self) bool {
	epoch := e.peers.Epoch()
	lacksState := self.Stateless && !epoch.Witnesses.Has(epoch.Seat) // a witness is no candidate, and helps a successor like any voter
	slow := slowTicks
	if e.peers.Watched() {
		slow = watchedSlowTicks
	}
	return e.leaving || lacksState || max(self.WriteTicks, self.ApplyTicks) > slow
}

// stalled reports whether this replica's disk or state machine would hold up a
// cluster that could do without it. When all are slow, another would not help.
func (e *Election) stalled(self Self) bool {
	stuck := self.WriteTicks > timing.StalledTicks || (self.ApplyTicks > timing.StalledTicks && self.Backlogged)
	return stuck && e.Successor() != nil
}
