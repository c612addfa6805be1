package log

import "github.com/heardof/heardof/log/internal/election"

// Hint gives the members that seem alive, the preferred coordinator first. A
// wrong or missing hint costs time only, and none displaces a working coordinator.
func (r *Replica) Hint(ranked []string) { r.election.Hint(ranked) }

// Leave prepares for a shutdown: the replica hands over if it coordinates, and
// stands in no further election. It goes on working meanwhile.
func (r *Replica) Leave() { r.election.Leave() }

// Leaving reports whether a handover is still under way.
func (r *Replica) Leaving() bool { return r.slots.Leading() && r.election.Successor() != nil }

// candidate describes this replica to the election.
func (r *Replica) candidate() election.Self {
	return election.Self{
		Phase: r.slots.Phase(), Leading: r.slots.Leading(), CalmUntil: r.slots.CalmUntil(), Decided: r.slots.Decided(),
		WriteTicks: r.disk.BusyTicks(), ApplyTicks: r.slots.ApplyTicks(), Backlogged: r.slots.Full(), Stateless: r.witness.Stateless(),
	}
}

func (r *Replica) elect() {
	if r.slots.Leading() && r.election.MustStepDown(r.candidate()) {
		r.slots.StepDown()
	}
	if r.slots.Leading() {
		r.election.HandOver(r.slots.Phase())
	} else if r.election.Stand(r.candidate()) {
		r.slots.Campaign()
	}
	r.election.Conclude(r.slots.Phase(), r.slots.Leading())
}

func (r *Replica) takeOver() {
	if r.election.TakeOver(r.candidate()) {
		r.slots.Campaign()
	}
}
