// Package requests keeps an operator's wishes, and says what each needs next.
//
// Invariant: a request is judged on a log that is no older than itself, and ends with exactly
// one outcome unless it is abandoned. The first holds because it begins by committing an empty
// bundle. Otherwise a replica that is behind could refuse to remove a member that it has not
// yet heard of. The second holds because a request leaves the list as its outcome is issued.
package requests

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// MaxRequests is how many may be under way.
const MaxRequests = 16

// ErrRefused means that a request changed nothing, for the reason given.
var ErrRefused = errors.New("refused")

// Request is an operator's wish. A replica pursues it until it holds or turns
// out to be impossible, through elections and competing changes.
type Request struct {
	Kind RequestKind
	// Name is a member's ID, or for Switch an algorithm's name.
	Name string
	// Changes are those of a Reconfigure. The replica copies them.
	Changes *[]MemberChange
}

// RequestKind says what a Request is for.
type RequestKind uint8

// Package log explains the kinds.
const (
	Remove RequestKind = iota + 1
	Switch
	Transfer
	Capture
	Compact
	Reconfigure
)

// Requests are those that are under way.
type Requests struct {
	ticket uint64 // the latest
	open   []Open
}

// Open is a request that is under way.
type Open struct {
	Request
	// Retry paces the messages of a Transfer.
	Retry timing.Retry

	ticket uint64
	bundle uint64 // that it waits for, or zero
	since  uint64 // the slot of its first bundle; zero until that has committed
	acted  bool   // it has proposed its change, or asked for its snapshot

	change    *change // nil unless it is a Reconfigure
	malformed string  // why its Changes make no sense, if so
}

// Add takes up a request, unless too many are under way.
func (rs *Requests) Add(q Request) (ticket uint64, ok bool) {
	if len(rs.open) >= MaxRequests {
		return 0, false
	}
	rs.ticket++
	open := Open{Request: Request{Kind: q.Kind, Name: q.Name}, ticket: rs.ticket}
	if q.Kind == Reconfigure {
		list := *cmp.Or(q.Changes, new([]MemberChange))
		if err := Malformed(list); err != nil {
			list, open.malformed = nil, err.Error()
		}
		open.change = newChange(list)
	}
	rs.open = append(rs.open, open)
	return rs.ticket, true
}

// Abandon drops a request without an outcome.
func (rs *Requests) Abandon(ticket uint64) {
	rs.open = slices.DeleteFunc(rs.open, func(q Open) bool { return q.ticket == ticket })
}

// Idle reports whether none is under way.
func (rs *Requests) Idle() bool { return len(rs.open) == 0 }

// Committed notes that one of the replica's own bundles has committed, no later than in a slot.
func (rs *Requests) Committed(bundle, slot uint64) {
	for i := range rs.open {
		if q := &rs.open[i]; q.bundle == bundle {
			if q.bundle = 0; q.since == 0 {
				q.since = slot
			}
		} else if q.change != nil {
			q.change.admission.Committed(bundle)
		}
	}
}

// Pursue calls step for each request, and returns the outcomes of those that it has ended. An
// error from step refuses the request. Current is the replica's snapshot.
func (rs *Requests) Pursue(current wire.Snapshot, step func(*Open) (done bool, err error)) (outcomes []effect.Outcome) {
	open := rs.open[:0]
	for i := range rs.open {
		q := &rs.open[i]
		switch done, err := step(q); {
		case errors.Is(err, errUnsure):
			outcomes = append(outcomes, effect.Outcome{Ticket: q.ticket, Err: err})
		case err != nil:
			outcomes = append(outcomes, effect.Outcome{Ticket: q.ticket, Err: fmt.Errorf("%w: %w", ErrRefused, err)})
		case done:
			outcomes = append(outcomes, effect.Outcome{Ticket: q.ticket, Snapshot: current})
		default:
			open = append(open, *q)
		}
	}
	rs.open = open
	return outcomes
}

// SnapshotFailed ends the requests that the snapshot of a slot would have met, and returns
// their outcomes.
func (rs *Requests) SnapshotFailed(slot uint64, err error) (outcomes []effect.Outcome) {
	rs.open = slices.DeleteFunc(rs.open, func(q Open) bool {
		waits := q.forSnapshot() && q.acted && q.since <= slot
		if waits {
			outcomes = append(outcomes, effect.Outcome{Ticket: q.ticket, Err: err})
		}
		return waits
	})
	return outcomes
}

func (q *Open) forSnapshot() bool { return q.Kind == Capture || q.Kind == Compact }

// Need is what a request needs next.
type Need uint8

const (
	// Wait for the next event.
	Wait Need = iota
	// Done says that the request holds.
	Done
	// Barrier asks for an empty bundle, to be passed to [Open.Proposed].
	Barrier
	// Change asks for a bundle with a configuration, to be passed to Proposed too.
	Change
	// Snapshot asks for one that covers [Open.Since].
	Snapshot
	// Handover asks that the voter in Name coordinates.
	Handover
	// Withdraw asks that the bundle [Open.Pending] is not sent again.
	Withdraw
)

// Cluster is what a request is judged on.
type Cluster struct {
	Configuration members.Configuration
	// Ending says that the next configuration is decided.
	Ending bool
	// Settled says that the latest voters no longer need any member that has left.
	Settled bool

	// Only a Reconfigure needs the rest. Prior is the configuration before the latest.
	Prior   members.Configuration
	Decided uint64
	// CanPropose says that the replica can make a bundle now, and Fit that it has caught up.
	CanPropose, Fit bool
	Out             *effect.Queue
	Peers           *peers.Table
	Roster          Roster
	Release         Release
	Host            Host
}

// Roster judges configurations, and introduces the cluster to a newcomer.
type Roster interface {
	Objection(members.Configuration) error
	Quorum(members.Configuration) int
	Introduction(to members.Member) wire.Message
}

// Release knows whether all members speak the latest protocol, and raises the cluster to it.
type Release interface {
	Objection() error
	Require() (raised bool, err error)
}

// Host makes the replica's own guests of the newcomers in an invitation.
type Host interface {
	Note(invitation *wire.Invitation, latest members.Configuration)
}

// Next returns what q needs, with the configuration for a Change, or why it is impossible.
func (q *Open) Next(cluster Cluster) (need Need, next members.Configuration, err error) {
	switch c := cluster.Configuration; {
	case q.Kind < Remove || q.Kind > Reconfigure:
		err = fmt.Errorf("there is no request of kind %d", q.Kind)
	case q.malformed != "":
		err = errors.New(q.malformed)
	case q.bundle != 0:
	case q.since == 0:
		need = Barrier
	case q.change != nil:
		return q.change.next(q.ticket, cluster)
	case q.forSnapshot():
		need, q.acted = Snapshot, true
	case cluster.Ending:
	case q.Kind == Transfer:
		need = Handover
	case q.Kind == Switch && c.Algorithm == q.Name:
		need = Done
	case q.Kind == Switch:
		need, next = Change, members.Next(c)
		next.Algorithm = q.Name
	case members.HasID(c, q.Name):
		need, next = Change, members.Without(c, q.Name)
	case !q.acted:
		err = fmt.Errorf("the cluster has no member %q", q.Name)
	case cluster.Settled: // the operator may turn off the member as soon as this ends
		need = Done
	}
	return need, next, err
}

// Proposed gives the sequence of the bundle that Next asked for.
func (q *Open) Proposed(bundle uint64) {
	if q.change != nil && q.since != 0 {
		q.change.admission.Proposed(bundle)
	} else {
		q.bundle, q.acted = bundle, q.since != 0
	}
}

// Pending returns the bundle that a Withdraw is for.
func (q *Open) Pending() uint64 { return q.change.admission.Pending() }

// Since returns a slot that was decided after the request was made.
func (q *Open) Since() uint64 { return q.since }
