// Package log is the replication protocol: a sequence of slots, each decided by
// one instance of a Heard-Of algorithm.
//
// A [Replica] is pure. It has no goroutines, clock, I/O or randomness: events
// go in through its methods, and [Replica.Flush] returns the writes, messages
// and committed commands that follow. Package rsm supplies the disk, the network
// and the time, and is what most programs want.
//
// The protocol's rules are in the packages under internal, which docs/architecture.md
// lists. This package passes events and decisions between them. Many of its types are
// aliases, whose fields and methods are explained where they are declared, as by
// "go doc ./log/internal/wire Write".
package log

import (
	"github.com/heardof/heardof/log/internal/audit"
	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/election"
	"github.com/heardof/heardof/log/internal/forming"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/joining"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/proposals"
	"github.com/heardof/heardof/log/internal/readiness"
	"github.com/heardof/heardof/log/internal/reads"
	"github.com/heardof/heardof/log/internal/release"
	"github.com/heardof/heardof/log/internal/removal"
	"github.com/heardof/heardof/log/internal/requests"
	"github.com/heardof/heardof/log/internal/rivals"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/sleep"
	"github.com/heardof/heardof/log/internal/slots"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/terms"
	"github.com/heardof/heardof/log/internal/witness"
)

// Replica is one member's part in the protocol. It is not safe for concurrent use.
type Replica struct {
	// The ways out: work for the runtime, writes to the store, and messages to peers.
	out     *effect.Queue
	disk    *gate.Disk
	peers   *peers.Table
	control peers.Control
	sleep   *sleep.Sleep

	// A command's way, in order.
	proposals *proposals.Proposals
	election  *election.Election
	slots     *slots.Slots
	ledger    *ledger.Ledger
	auditor   *audit.Auditor
	reads     *reads.Reads
	terms     *terms.Holder

	// Keeping the log short, and getting it to those who lack it.
	snapshots *snapshots.Keeper
	server    *catchup.Server
	learner   *catchup.Learner
	witness   *witness.Witness
	mending   *catchup.Mending // nil unless the store is damaged
	mended    bool             // it was damaged at the start
	rebuild   bool             // see Config.Rebuild

	// Who is who.
	identity    *identity.Identity
	forming     *forming.Forming // nil once the replica has a cluster
	roster      *roster.Roster
	rivals      *rivals.Judge
	application *joining.Application
	admissions  *joining.Admissions
	removal     *removal.Removal
	invitations *joining.Invitations
	release     *release.Gate

	// For operators.
	requests  *requests.Requests
	readiness *readiness.Readiness
}

// Flush returns the work that the events so far have caused. Call it after each
// group of events. The Output and its lists are valid until the next Flush;
// what their elements point to stays valid.
func (r *Replica) Flush() *Output {
	if r.active() {
		r.elect()
		if r.peers.Watched() && (r.sleep.Quiet() || !r.readiness.Reached()) {
			r.tidy()
		}
		if r.admissions.Admitting() {
			r.admit(r.admissions.Next(r.admitter()))
		}
		r.removal.Pursue(r.idle, r.canBundle)
		r.proposals.Reroute()
		r.pursueRequests()
		r.release.Pursue(r.canBundle)
		r.out.Term = r.holdTerm()
		r.slots.Sequence()
		r.commit()
		r.keepSnapshots()
		r.catchUp()
		r.releaseReads()
		r.beat()
		r.peers.SendEchoes()
	} else if r.peers.Watched() {
		r.sleep.JudgeForming(r.forming != nil && r.identity.Running() && r.disk.Idle() && !r.peers.Quiet() && r.forming.Stalled())
	}
	if r.out.Err == nil {
		r.out.Write, r.out.Backlogged = r.release.Mark(r.disk.Take()), r.slots.HalfFull() || r.witness.Filling()
		r.out.CaptureAwaited = r.snapshots.Awaited()
	}
	if r.out.Asleep = r.sleep.Asleep(); r.out.Asleep {
		r.auditor.Trim()
		r.peers.Trim()
		r.slots.Trim()
		return r.out.TakeLast()
	}
	return r.out.Take()
}

// Written reports that the last Write is durable, and lets out what waited for it.
func (r *Replica) Written() {
	r.disk.Written()
	if r.identity.StopIfEnded(); !r.identity.Running() {
		return
	}
	// The others are told who this replica is, once its identity is durable.
	if stored := r.identity.JustStored(); stored && r.forming != nil {
		r.forming.Greet()
		r.finishForming()
	} else if stored {
		r.roster.Announce()
	}
	if r.peers.Epoch() != nil {
		r.slots.Written()
		r.commit()
	}
}

// Tick advances time by one heartbeat interval. Ticks drive heartbeats,
// suspicion and resending; when nothing fails, no command waits for one.
// A replica that is asleep ignores them.
func (r *Replica) Tick() {
	if r.sleep.Asleep() {
		return
	}
	if r.identity.Ended() {
		r.control.Advance()
		r.identity.StopIfEnded()
	}
	if !r.identity.Running() {
		return
	}
	r.control.Advance()
	r.disk.Tick()
	if r.forming != nil {
		r.forming.Tick()
		r.finishForming()
		return
	}
	r.peers.CheckLinks()
	r.slots.Tick()
	r.proposals.Tick()
	r.reads.Tick()
	r.learner.Tick(r.slots.Decided(), r.peers.Followed(r.slots.Phase()))
	r.tickJoining()
	r.compact()
	r.commit()
	r.roster.Tick()
	r.identity.Tick(r.election.Coordinator() != "")
	r.readiness.Tick(r.slots.Wanted(), r.idle())
	// A later session is a copy's, or one from before the clock was set back. The ledger
	// then skips all that this start proposes.
	if logged, _ := r.ledger.Session(r.peers.Self().Incarnation); logged > r.peers.Session() {
		r.identity.End(standing.Outrun, "the log holds commands from a later start of this member")
	}
}

// Rest returns how many ticks the runtime may save up and then give all at once, so that
// an idle node wakes less often. While the replica has nothing to do but send its next
// heartbeat, that is the ticks until then. Otherwise it is 1. A watched replica rests
// while commands flow too, so give it the ticks that have passed before each event.
func (r *Replica) Rest() int {
	if r.peers.Watched() {
		return r.sleep.Rest()
	}
	settled := r.election.Coordinator() != "" && r.identity.Admitted() && !r.identity.Ended()
	upToDate := r.slots.Applied() >= max(r.slots.Wanted(), r.learner.Ahead()) && r.disk.Idle() && !r.identity.Unstored()
	if settled && upToDate && !r.reads.Asking() && r.proposals.Idle() && r.requests.Idle() {
		return max(1, r.peers.TicksToBeat())
	}
	return 1
}

// Close has the next Flush issue a last write, with all that could have waited.
func (r *Replica) Close() {
	r.identity.StoreContacts()
	r.disk.Hasten()
}

// active reports whether the replica has a cluster, and may act in it.
func (r *Replica) active() bool { return r.identity.Running() && r.peers.Epoch() != nil }
