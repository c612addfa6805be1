package log

import (
	"github.com/heardof/heardof/log/internal/requests"
	"github.com/heardof/heardof/log/internal/witness"
)

// Request is an operator's wish. A replica pursues it until it holds or turns
// out to be impossible, through elections and competing changes. Its Name is a
// member's ID, or for Switch an algorithm's name. A Reconfigure has Changes instead.
type Request = requests.Request

// MemberChange is what a Reconfigure is to make of one member. See [requests.MemberChange].
type MemberChange = requests.MemberChange

// ChangeStatus is how far a Reconfigure has come. See [requests.Progress].
type ChangeStatus = requests.Progress

// CheckChanges returns why every cluster would refuse a Reconfigure with these changes, or nil.
func CheckChanges(changes []MemberChange) error { return requests.Malformed(changes) }

// RequestKind says what a Request is for.
type RequestKind = requests.RequestKind

const (
	// Remove takes a member out of the cluster.
	Remove = requests.Remove
	// Switch changes the algorithm.
	Switch = requests.Switch
	// Transfer makes a voter the coordinator.
	Transfer = requests.Transfer
	// Capture takes a snapshot that holds all that committed before the request.
	Capture = requests.Capture
	// Compact is Capture, and also drops the log that the snapshot covers.
	Compact = requests.Compact
	// Reconfigure adds, removes and gives roles to members in one change. The runtime must dial
	// those that [Status.Changes] names. If its error does not match ErrRefused, it may have taken effect.
	Reconfigure = requests.Reconfigure
)

// Request takes up a request, whose [Outcome] will bear the ticket. It returns
// false if too many are under way.
func (r *Replica) Request(q Request) (ticket uint64, ok bool) { return r.requests.Add(q) }

// Abandon stops pursuing a request. What it has proposed may still take effect.
func (r *Replica) Abandon(ticket uint64) {
	r.proposals.Withdraw(r.requests.Pending(ticket))
	r.requests.Abandon(ticket)
}

func (r *Replica) pursueRequests() {
	if !r.requests.Idle() {
		r.out.Outcomes = append(r.out.Outcomes, r.requests.Pursue(r.snapshots.Current(), r.pursue)...)
	}
}

// pursue gets a request what it needs next, from the part that has it.
func (r *Replica) pursue(q *requests.Open) (done bool, err error) {
	if (q.Kind == Capture || q.Kind == Compact) && r.witness.Stateless() {
		return false, witness.ErrStateless
	}
	need, next, err := q.Next(requests.Cluster{
		Configuration: r.peers.Epoch().Configuration, Ending: r.slots.Ending(), Settled: r.roster.Settled(),
		Prior: r.ledger.Prior(), Decided: r.slots.Decided(), CanPropose: r.canBundle(), Fit: !r.idle() && r.slots.Applied() >= q.Since() && r.witness.Prepared(),
		Out: r.out, Peers: r.peers, Roster: r.roster, Release: r.release, Host: r.invitations,
	})
	switch need {
	case requests.Barrier:
		if r.canBundle() {
			q.Proposed(r.proposals.Propose(nil))
		}
	case requests.Change:
		if err = r.roster.Objection(next); err == nil && r.canBundle() {
			q.Proposed(r.proposals.ProposeChange(next))
		}
	case requests.Withdraw:
		r.proposals.Withdraw(q.Pending())
	case requests.Snapshot:
		if done = r.snapshots.Covers(q.Since()); !done {
			r.snapshots.Want(q.Since())
		} else if q.Kind == Compact {
			r.snapshots.CompactAll()
		}
	case requests.Handover:
		var own bool
		if own, err = r.election.Transfer(q.Name, &q.Retry); own {
			r.takeOver()
		}
		done = r.election.Coordinator() == q.Name
	case requests.Done:
		done = true
	}
	return done, err
}
