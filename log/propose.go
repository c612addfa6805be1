package log

import (
	"github.com/heardof/heardof/log/internal/peers"
)

// CanPropose reports whether [Replica.Propose] may be called now. While it is
// false, commands gather at the caller: that is how batches grow under load,
// and such commands are certainly not applied.
func (r *Replica) CanPropose() bool {
	return !r.proposals.Full() && (!r.slots.Leading() || r.slots.CanOpen()) && r.canBundle() && !r.witness.Stateless()
}

// canBundle reports whether a bundle made now can commit and give its results.
func (r *Replica) canBundle() bool {
	if !r.active() || !r.identity.Member() || !r.identity.Durable() || !r.proposals.InSpan() {
		return false
	}
	// A bundle that comes back inside a snapshot has been applied, but gives no results.
	needsSnapshot := r.peers.Any(func(p *peers.Peer) bool { return p.Beat().Compacted > r.slots.Decided() && p.Alive() })
	return !needsSnapshot && !r.learner.Transferring() && r.proposals.Routed()
}

// Propose copies commands into one bundle, to be committed once and in order.
// It returns the number by which the Own field of a [Bundle] will name it. Commands may
// total [BundleBytes], or be a single one of up to [MaxCommand] bytes.
func (r *Replica) Propose(commands []Command) uint64 { return r.proposals.Propose(commands) }

// Read begins a linearizable read for all callers that are waiting now. A
// [Commit] returns the ticket when they may look at the state machine. It
// returns false if it cannot begin one yet; try again after the next event.
func (r *Replica) Read() (ticket uint64, ok bool) {
	if !r.active() || r.rebuilding() || r.witness.Stateless() {
		return 0, false
	}
	ticket, ok = r.reads.Begin(r.slots.Top())
	r.slots.Await(r.reads.Wanted())
	return ticket, ok
}

func (r *Replica) restartReads() {
	r.reads.Restart(r.slots.Top())
	r.slots.Await(r.reads.Wanted())
}

func (r *Replica) releaseReads() {
	after, upTo := r.reads.Release(r.slots.Decided(), r.slots.Horizon())
	for ticket := after + 1; ticket <= upTo; ticket++ {
		r.out.Commits = append(r.out.Commits, r.witness.Read(ticket))
	}
}
