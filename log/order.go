package log

import (
	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/terms"
)

// CanSubmit is [Replica.CanPropose] for [Replica.Submit]. That needs protocol version 2, so call
// it only when commands wait: it has the cluster raised to that version, or returns why it cannot be.
func (r *Replica) CanSubmit() (bool, error) {
	raised, err := r.release.Require()
	if err != nil && (!r.canBundle() || r.slots.Decided() < r.learner.Lately()) {
		err = nil // the slots that it lacks may have raised the cluster, or removed the member in question
	}
	return raised && !r.proposals.Disordered() && r.CanPropose(), err
}

// Submit is [Replica.Propose] for a bundle that commits after all that this replica has submitted
// before, and never after one that a later start submits. Its commands may have a Term.
func (r *Replica) Submit(commands []Command) uint64 { return r.proposals.ProposeOrdered(commands) }

// Lead asks for a term, which the Term of an [Output] gives once this replica coordinates and has
// applied all before it. Call it before each Flush for as long as a term is wanted, and report
// [Replica.Applied] promptly. Its error is that of [Replica.CanSubmit].
func (r *Replica) Lead() error {
	_, err := r.CanSubmit()
	if r.release.Raised() {
		r.terms.Want()
	}
	return err
}

// holdTerm returns the term that the replica holds, or zero.
func (r *Replica) holdTerm() uint64 {
	if r.terms.Idle() {
		return 0
	}
	return r.terms.Pursue(terms.Self{
		Reigns:  r.election.Expected() == r.peers.Self().ID && !r.election.Leaving() && !r.witness.Stateless(),
		CanBid:  r.slots.Established() && r.canBundle(),
		Bid:     ledger.Bid{Epoch: r.peers.Epoch().Number, Phase: r.slots.Phase(), Tag: term.Tag(r.identity.Cluster())},
		Current: r.ledger.Term(), Applied: r.slots.Applied(),
	})
}
