package log

import (
	"github.com/heardof/heardof/log/internal/joining"
	"github.com/heardof/heardof/log/internal/standing"
)

// Introduce gives the ID of a member of the cluster that this replica is to join.
func (r *Replica) Introduce(id string) {
	if r.forming != nil {
		r.forming.Introduce(id)
	}
}

// Vetted answers a [Joiner] of an Output: with nil to let it join, or else with the reason why it may not.
func (r *Replica) Vetted(m Member, refusal error) { r.admissions.Vetted(m, refusal) }

// finishForming enters the first epoch, if the last event has given the replica its cluster.
func (r *Replica) finishForming() {
	if r.identity.Formed() {
		r.forming = nil
		r.ledger.Found(r.identity.Founding())
		r.advanceEpoch()
		r.noteConfiguration()
	}
}

func (r *Replica) tickJoining() {
	r.admissions.Tick(r.identity.Latest())
	r.admit(r.admissions.Next(r.admitter()))
	r.invitations.Tick()
	if !r.identity.Admitted() && !r.invitations.Awaited() {
		r.application.Tick(r.identity.Latest().Epoch)
	}
}

// admitter describes this replica to its admissions.
func (r *Replica) admitter() joining.Self {
	return joining.Self{
		Latest: r.identity.Latest(), Phase: r.slots.Phase(), Leading: r.slots.Leading(),
		Ending: r.slots.Ending(), CanPropose: r.canBundle(), Decided: r.slots.Decided(), Release: r.release,
	}
}

// admit carries out a step in admitting a directory.
func (r *Replica) admit(step joining.Step) {
	switch step.Action {
	case standing.Barrier:
		r.admissions.Proposed(step, r.proposals.Propose(nil))
	case standing.Change:
		r.admissions.Proposed(step, r.proposals.ProposeChange(step.Change))
	case standing.Withdraw:
		r.proposals.Withdraw(step.Bundle)
	}
}
