// Package log is the replication protocol: a sequence of slots, each decided by
// one instance of a Heard-Of algorithm.
//
// A [Replica] is pure. It has no goroutines, clock, I/O or randomness: events
// go in through its methods, and [Replica.Flush] returns the writes, messages
// and committed commands that follow. Package rsm supplies the disk, the network
// and the time, and is what most programs want.
package log

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// Config describes one replica.
type Config struct {
	ID string
	// Founders and Algorithm describe the cluster to found. Once the replica
	// has pledged itself to a cluster, what it stored counts instead.
	Founders  []string
	Algorithm rounds.Algorithm
	// Resolve returns the algorithm that a stored name stands for, when that
	// is not Algorithm.
	Resolve func(name string) (rounds.Algorithm, error)
	// Incarnation is a fresh random number, used if the store is empty.
	Incarnation Incarnation
	// Clock is the time of this start, in any unit that rises. It keeps this
	// start's commands apart from earlier ones even if the store was rolled back.
	Clock uint64
	// Observe, if set, is told of each instance as it starts or resumes, before
	// the driver has made a move. It is for tracing.
	Observe func(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver)
}

// Replica is one member's part in the protocol. It is not safe for concurrent use.
type Replica struct {
	cfg      Config
	identity Identity
	now      uint64 // in ticks
	started  bool

	forming *forming // nil once the cluster has formed
	epoch   *epoch   // nil until then
	peers   []*peer  // the other members, by ID

	phase    uint64 // the latest phase joined
	election election
	lead     *leadership // nil unless this replica coordinates phase

	// Slots pass these marks in turn: forgotten ≤ retired ≤ decided ≤ top ≤ wanted.
	slots     map[uint64]*slot
	wanted    uint64 // somebody waits for the decisions up to here
	top       uint64 // no slot above has been touched here
	decided   uint64 // all up to here are decided and committed
	retired   uint64 // no instance up to here runs any more
	forgotten uint64 // all up to here have left memory
	applied   uint64 // all up to here have reached the state machine
	backlog   int    // bytes decided and not yet forgotten

	ledger    ledger
	proposals proposals
	reads     reads
	catchUp   catchUp
	disk      disk
	out       Output
	spare     Output
}

// Receive takes in a message. The transport vouches for from.
func (r *Replica) Receive(from Member, m *Message) {
	if !r.running() {
		return
	}
	if m.Kind == KindHello {
		r.onHello(from, m.Hello)
		return
	}
	p := r.peer(from.ID)
	if p == nil || p.Member != from || m.Epoch != r.epoch.number {
		return
	}
	switch m.Kind {
	case KindBeat:
		r.onBeat(p, m.Beat)
	case KindPrepare:
		r.onPrepare(p, m)
	case KindPromise:
		r.onPromise(p, m)
	case KindRound:
		r.onRound(p, m)
	case KindBatch:
		r.onBatch(m)
	case KindFetch:
		r.onFetch(p, m)
	case KindForward, KindRelay:
		r.onForward(m)
	case KindCatchUp:
		r.onCatchUp(p, m)
	case KindDecided:
		r.onDecided(p, m)
	case KindCaughtUp:
		r.onCaughtUp(p, m)
	case KindRead:
		r.onRead(p, m)
	case KindReadReply:
		r.onReadReply(p, m)
	}
	r.commit()
}

// Tick advances time by one heartbeat interval. Ticks drive heartbeats,
// suspicion and resending; when nothing fails, no command waits for one.
func (r *Replica) Tick() {
	if !r.running() {
		return
	}
	r.now++
	r.disk.tick()
	if r.forming != nil {
		r.tickForming()
		return
	}
	r.election.beatDue = true
	r.tickLeadership()
	r.tickSlots()
	r.tickProposals()
	r.tickReads()
	r.tickCatchUp()
	r.commit()
}

// Flush returns the work that the events so far have caused. Call it after each
// group of events. The Output and its lists are valid until the next Flush;
// what their elements point to stays valid.
func (r *Replica) Flush() *Output {
	if r.running() && r.epoch != nil {
		r.elect()
		r.routeProposals()
		r.sequence()
		r.commit()
		r.askCatchUp()
		r.releaseReads()
		r.beat()
	}
	if r.out.Err == nil {
		r.out.Write = r.disk.take()
	}
	r.out, r.spare = r.spare.emptied(), r.out
	r.out.Err = r.spare.Err
	return &r.spare
}

// running reports whether the replica may act. Until its first write is durable
// it could come back with the same session number or another incarnation.
func (r *Replica) running() bool { return r.started && r.disk.synced > 0 && r.out.Err == nil }

// fail stops the replica for good: going on could spread a broken invariant.
func (r *Replica) fail(format string, args ...any) {
	if r.out.Err == nil {
		r.out = Output{Err: fmt.Errorf(format, args...)}
	}
}
