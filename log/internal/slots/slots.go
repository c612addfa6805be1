// Package slots runs one instance of the consensus algorithm for each slot of the log,
// and hands out the decisions in order.
//
// Invariant: no two replicas decide different values for a slot. The algorithms
// guarantee that for processes which never forget and whose messages count only in their
// own round. Three rules make a replica such a process:
//
//   - Write, then send. A message leaves only when all that it reveals is durable, so a
//     restart looks like a pause (instance.go).
//   - A phase is joined durably, for all slots at once, and a replica never coordinates a
//     phase that it opened before it last started (phase.go).
//   - A message counts as heard only where the batches that it names are held, so a
//     decided value can always be turned back into commands (batches.go).
package slots

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Ledger says what has committed.
type Ledger interface {
	Latest() members.Configuration
	Admits(ledger.ID) bool
}

// Voter is told before each vote or promise is written.
type Voter interface{ NoteVote() }

// Observer is told of each instance as it starts or resumes.
type Observer func(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver)

// Slots is the part of the log that is in memory.
type Slots struct {
	out     *effect.Queue
	disk    *gate.Disk
	peers   *peers.Table
	ledger  Ledger
	voter   Voter
	observe Observer

	// Slots pass these marks in turn: forgotten ≤ retired ≤ decided ≤ top ≤ wanted.
	all       map[uint64]*slot
	wanted    uint64 // somebody waits for the decisions up to here
	top       uint64 // no slot above has been touched here
	decided   uint64 // all up to here are decided and committed
	retired   uint64 // no instance up to here runs any more
	forgotten uint64 // all up to here have left memory
	applied   uint64 // all up to here have reached the state machine

	backlog    int // bytes decided and not yet forgotten
	applyTicks int // for how long applied has stood still below decided

	phase       uint64      // the latest phase joined in this epoch
	promiseGate gate.Gate   // of the write that records it
	calmUntil   uint64      // the tick up to which it is new
	lead        *leadership // nil unless this replica coordinates it

	held, spareHeld []heldMessage
	spare           *slot // nil, or a zero one that nothing else refers to
	// formerVotes are stored votes that no longer count. Only Salvage reads them.
	formerVotes []wire.Vote
	counts      Counts
}

// Counts are totals since the replica started.
type Counts struct {
	// Campaigns are the phases that it has opened.
	Campaigns uint64
	// Instances are the slots that it has decided by running the algorithm, and Rounds
	// the rounds that they took.
	Instances, Rounds uint64
}

// New returns an empty log. Observe may be nil.
func New(out *effect.Queue, disk *gate.Disk, table *peers.Table, l Ledger, voter Voter, observe Observer) *Slots {
	return &Slots{out: out, disk: disk, peers: table, ledger: l, voter: voter, observe: observe, all: map[uint64]*slot{}}
}

// Wanted returns the highest slot whose decision somebody waits for.
func (ss *Slots) Wanted() uint64 { return ss.wanted }

// Top returns the highest slot in which this replica has an instance or a decision.
func (ss *Slots) Top() uint64 { return ss.top }

// Decided returns the last slot that has been committed.
func (ss *Slots) Decided() uint64 { return ss.decided }

// Retired returns the last slot whose instance has ended.
func (ss *Slots) Retired() uint64 { return ss.retired }

// Forgotten returns the last slot that has left memory.
func (ss *Slots) Forgotten() uint64 { return ss.forgotten }

// Applied returns the last slot that the state machine has taken.
func (ss *Slots) Applied() uint64 { return ss.applied }

// ApplyTicks returns for how long the state machine has been at the slot after that.
func (ss *Slots) ApplyTicks() int { return ss.applyTicks }

// Counts returns the totals.
func (ss *Slots) Counts() Counts { return ss.counts }

// Ending reports whether the end of the present epoch has been decided.
func (ss *Slots) Ending() bool { return ss.ledger.Latest().Epoch > ss.peers.Epoch().Number }

// Horizon returns the last slot that this replica may take part in at present. Beyond
// it, the replica cannot be sure of the configuration.
func (ss *Slots) Horizon() uint64 {
	if ss.Ending() {
		return min(ss.decided+members.Window, ss.ledger.Latest().From-1)
	}
	return ss.decided + members.Window
}

// inWindow reports whether this replica takes part in slot n at present.
func (ss *Slots) inWindow(n uint64) bool { return n > ss.retired && n <= ss.Horizon() }

// Await says that this replica needs the slots up to n decided. The coordinator fills
// those that nobody has proposed for with no-ops.
func (ss *Slots) Await(n uint64) { ss.wanted = max(ss.wanted, n) }

// AwaitForPeer is Await on a peer's wish, as far as that can be met at present. The
// peer repeats its wish in every heartbeat.
func (ss *Slots) AwaitForPeer(n uint64) { ss.Await(min(n, ss.Horizon())) }

func (ss *Slots) touch(n uint64) { ss.top, ss.wanted = max(ss.top, n), max(ss.wanted, n) }

// BeginEpoch starts afresh all that is counted in seats and phases.
func (ss *Slots) BeginEpoch() {
	ss.phase, ss.promiseGate, ss.calmUntil, ss.lead, ss.held = 0, 0, 0, nil, nil
}

// Tick repeats what is still unanswered.
func (ss *Slots) Tick() {
	if ss.applied < ss.decided {
		ss.applyTicks++
	}
	if ss.lead != nil {
		ss.tickLeadership()
	}
	ss.tickInstances()
}
