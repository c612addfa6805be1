package log

import (
	"errors"
	"fmt"
	"slices"
)

// Request is an operator's wish. A replica pursues it until it holds or turns
// out to be impossible, through elections and competing changes.
type Request struct {
	Kind RequestKind
	// Name is a member's ID, or for Switch an algorithm's name.
	Name string
}

// RequestKind says what a Request is for.
type RequestKind uint8

const (
	// Remove takes a member out of the cluster.
	Remove RequestKind = iota + 1
	// Switch changes the algorithm.
	Switch
	// Transfer makes a voter the coordinator.
	Transfer
	// Capture takes a snapshot that holds all that committed before the request.
	Capture
	// Compact is Capture, and also drops the log that the snapshot covers.
	Compact
)

// Outcome is the end of a Request.
type Outcome struct {
	Ticket uint64
	// Err matches [ErrRefused], or is the error of a snapshot that failed.
	Err error
	// Snapshot is set for Capture and Compact. Open its file before carrying out
	// the Discards of the same Output.
	Snapshot Snapshot
}

type requests struct {
	ticket uint64 // the latest
	open   []request
}

// request begins by committing an empty bundle, so that it is judged on a log
// that is no older than itself.
type request struct {
	Request
	ticket uint64
	bundle uint64 // that it waits for, or zero
	since  uint64 // the slot of its first bundle; zero until that has committed
	acted  bool
	retry  retry
}

// Request takes up a request, whose [Outcome] will bear the ticket. It returns
// false if too many are under way.
func (r *Replica) Request(q Request) (ticket uint64, ok bool) {
	all := &r.requests
	if len(all.open) >= MaxRequests {
		return 0, false
	}
	all.ticket++
	all.open = append(all.open, request{Request: q, ticket: all.ticket})
	return all.ticket, true
}

// Abandon stops pursuing a request. What it has proposed may still take effect.
func (r *Replica) Abandon(ticket uint64) {
	r.requests.open = slices.DeleteFunc(r.requests.open, func(q request) bool { return q.ticket == ticket })
}

// bundleSettled tells those who wait for one of this replica's own bundles.
func (r *Replica) bundleSettled(sequence uint64) {
	if r.joining.admission.Committed(sequence); r.joining.bundle == sequence {
		r.joining.bundle = 0
	}
	for i := range r.requests.open {
		if q := &r.requests.open[i]; q.bundle == sequence {
			if q.bundle = 0; q.since == 0 {
				q.since = r.decided
			}
		}
	}
}

// errNotYet says that a request is still open.
var errNotYet = errors.New("not yet")

func (r *Replica) pursueRequests() {
	open := r.requests.open[:0]
	for _, q := range r.requests.open {
		err := r.pursue(&q)
		switch {
		case errors.Is(err, errNotYet):
			open = append(open, q)
		case err != nil:
			r.out.Outcomes = append(r.out.Outcomes, Outcome{Ticket: q.ticket, Err: fmt.Errorf("%w: %w", ErrRefused, err)})
		default:
			r.out.Outcomes = append(r.out.Outcomes, Outcome{Ticket: q.ticket, Snapshot: r.snapshots.current})
		}
	}
	r.requests.open = open
}

func (r *Replica) pursue(q *request) error {
	c := &r.epoch.Configuration
	switch {
	case q.bundle != 0:
		return errNotYet
	case q.since == 0:
		if r.canBundle() {
			q.bundle = r.Propose(nil)
		}
		return errNotYet
	case q.Kind == Capture || q.Kind == Compact:
		return r.pursueSnapshot(q)
	case r.ending():
		return errNotYet
	case q.Kind == Transfer:
		return r.pursueTransfer(q)
	case q.Kind == Switch && c.Algorithm == q.Name:
		return nil
	case q.Kind == Switch:
		next := c.next()
		next.Algorithm = q.Name
		return r.pursueChange(q, next)
	case c.place(q.Name).Role != 0:
		return r.pursueChange(q, c.without(q.Name))
	case q.acted && r.settled():
		return nil
	case q.acted:
		return errNotYet // the operator may turn off the member as soon as this ends
	default:
		return fmt.Errorf("the cluster has no member %q", q.Name)
	}
}

func (r *Replica) pursueChange(q *request, next Configuration) error {
	if err := r.objectToChange(next); err != nil {
		return err
	}
	if r.canBundle() {
		q.bundle, q.acted = r.proposeChange(next), true
	}
	return errNotYet
}

// objectToChange returns why the cluster could not go on as next, or nil.
func (r *Replica) objectToChange(next Configuration) error {
	if len(next.voters()) == 0 {
		return errors.New("it would leave no voter")
	}
	if !next.valid() {
		return errors.New("a name in it is too long")
	}
	e, err := r.newEpoch(next)
	if err != nil {
		return err
	}
	introduced := next.Algorithm != r.epoch.Algorithm && slices.Contains(r.cfg.OwnAlgorithms, next.Algorithm)
	var absent []string
	for _, place := range next.Places {
		switch p := r.peer(place.Member); {
		case p == nil:
		case introduced && !slices.Contains(p.algorithms, next.Algorithm):
			return fmt.Errorf("%q is not known to have the algorithm %s", p.ID, next.Algorithm)
		case place.Role == Voter && (!r.linked(p) || p.beat.Mending || (p.beat.Idle && p.beat.Unfit)):
			absent = append(absent, p.ID)
		}
	}
	if len(e.voters)-len(absent) < e.quorum {
		return fmt.Errorf("it would leave no live quorum: %s needs %d of %d voters, and this node cannot reach %q",
			next.Algorithm, e.quorum, len(e.voters), absent)
	}
	return nil
}
