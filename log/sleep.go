package log

import (
	"github.com/heardof/heardof/log/internal/sleep"
)

// sleeper describes this replica to its sleep.
func (r *Replica) sleeper() sleep.Self {
	decided, led := r.slots.Decided(), r.election.Coordinator() != ""
	role := r.peers.Epoch().PlaceOf(r.peers.Self().ID).Role
	placed := r.identity.Member() && role != Candidate && !r.slots.Ending() && r.roster.Idle() && r.invitations.Idle() && r.readiness.Settled()
	return sleep.Self{
		Phase: r.slots.Phase(), Decided: decided, Led: led, Starved: !led && !r.proposals.Routed() && !r.hasQuorum(),
		Uninvited: r.invitations.Awaited() && r.invitations.Idle() && !r.identity.Admitted(), StandsIn: r.election.StandsIn(),
		Working: r.slots.Retired() < r.slots.Wanted() || !r.proposals.Idle() || r.reads.Asking() || !r.snapshots.Idle() ||
			(r.slots.Leading() && !r.slots.Established()),
		Changing: !placed,
		Fetching: r.mending != nil || r.learner.Incoming().Slot != 0 || (r.witness.Stateless() && !r.witness.Wanted()),
		Pressed:  !r.requests.Idle() || r.election.Leaving() || r.peers.Quiet() || r.identity.Split() != nil,
		Unsaved:  !r.disk.Idle() || r.identity.Unstored() || r.slots.Applied() < decided,
	}
}

// tidy does what a tick would in answer to the peers' heartbeats. A watched replica has no tick
// between its first ones and its first callers, and none after the last ones before it sleeps.
func (r *Replica) tidy() {
	reached := r.readiness.Reached()
	r.readiness.Tick(r.slots.Wanted(), r.idle())
	r.out.Changed = r.out.Changed || reached != r.readiness.Reached()
	if r.sleep.Quiet() {
		r.admit(r.admissions.Next(r.admitter()))
		r.compact()
		r.identity.Tick(r.election.Coordinator() != "")
		r.disk.Hasten()
	}
}
