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

	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/rounds"
)

// Config describes one replica.
type Config struct {
	ID string
	// Mode, Founders, Algorithm and NonVoter say how a replica with an empty
	// store comes by a cluster. Once it has one, what it stored counts instead.
	Mode Mode
	// Founders are the IDs to found a cluster with, or in the other modes, to ask.
	Founders  []string
	Algorithm string
	// NonVoter has it join as a NonVoter, and not as a Candidate.
	NonVoter bool
	// Cluster, unless zero, pins the replica: it founds no cluster and enters no other.
	Cluster ClusterID
	// Home says where this start runs, in words that differ for a copy of its store:
	// its host, path and address, for instance. See [Replica.Rejected].
	Home string
	// RedialTicks is how long the members of a cluster may take to find this node
	// after its start. Founders with empty stores wait for them before they found another.
	RedialTicks uint64
	// Rebuild has a replica with an empty store begin with a peer's snapshot. It is
	// for a state machine that holds something which the cluster may not.
	Rebuild bool
	// Resolve returns the algorithm that a name stands for.
	Resolve func(name string) (rounds.Algorithm, error)
	// OwnAlgorithms are the names that Resolve knows and other replicas may not.
	OwnAlgorithms []string
	// Incarnation is a fresh random number. It becomes the replica's own if the store
	// is empty, or its votes no longer count.
	Incarnation Incarnation
	// Clock is the time of this start, in any unit that rises. It keeps this
	// start apart from earlier ones even if the store was rolled back.
	Clock     uint64
	Snapshots SnapshotConfig
	// TolerateDivergence keeps it from stopping with [ErrDiverged], and from having
	// others stop. It also lets it open a store that has diverged before.
	TolerateDivergence bool
	// FSMVersion names the results that the state machine gives. Only replicas
	// with the same version are compared.
	FSMVersion uint64
	// Observe, if set, is told of each instance as it starts or resumes, before
	// the driver has made a move. It is for tracing.
	Observe func(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver)
}

// Mode is what a replica with an empty store sets out to do. In every mode, if it
// meets its cluster and that has a member of its ID, it replaces that member. Its
// cluster is one that the Founders founded, or are all members of.
type Mode uint8

const (
	// Found founds a cluster with the other Founders.
	Found Mode = iota
	// Rejoin only replaces. It is for a node that is known to have lost its data.
	Rejoin
	// Join becomes a new member.
	Join
)

// SnapshotConfig says when to take snapshots. Zero fields mean the defaults.
type SnapshotConfig struct {
	// A snapshot is due after this many bytes or commands, but not before the
	// log has grown by half the size of the last.
	Bytes, Commands uint64
	// ChunkBytes is how much of one to send at a time.
	ChunkBytes int
}

// Replica is one member's part in the protocol. It is not safe for concurrent use.
type Replica struct {
	cfg      Config
	identity Identity
	now      uint64 // in ticks
	started  bool
	past     standing.Past // of the starts before this one
	hasVoted bool
	founded  bool // it has formed its cluster in this start
	// formerVotes are stored votes that no longer count. Only Salvage reads them.
	formerVotes []Vote
	endedAt     uint64 // the tick at which it learnt its fate

	forming   *forming // nil once the replica has a cluster
	epoch     *epoch   // nil until then
	peers     []*peer  // by ID
	roster    roster
	joining   joining
	reaches   []route.Hop // the peers that it has a way to; never changed in place
	readiness readiness

	phase    uint64 // the latest phase joined in this epoch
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
	// applyTicks is for how long applied has stood still below decided.
	applyTicks int

	ledger     ledger
	proposals  proposals
	requests   requests
	reads      reads
	catchUp    catchUp
	snapshots  snapshots
	compaction compaction
	transfer   transfer
	mending    *mending // nil unless the store is damaged
	audits     audits
	counts     Counts
	disk       disk
	out        Output
	spare      Output
}

// Tick advances time by one heartbeat interval. Ticks drive heartbeats,
// suspicion and resending; when nothing fails, no command waits for one.
func (r *Replica) Tick() {
	if r.ended() {
		r.now++
		r.stopIfEnded()
	}
	if !r.running() {
		return
	}
	r.now++
	r.disk.tick()
	if r.forming != nil {
		r.tickForming()
		return
	}
	if r.applied < r.decided {
		r.applyTicks++
	}
	r.tickLanes()
	r.findRoutes()
	r.tickLeadership()
	r.tickSlots()
	r.tickProposals()
	r.tickReads()
	r.tickCatchUp()
	r.tickTransfer()
	r.tickJoining()
	r.compact()
	r.commit()
	r.tickRoster()
	r.tickReadiness()
	if r.outrun() {
		r.end(standing.Outrun, "the log holds commands from a later start of this member")
	}
}

// Rest returns how many ticks may be saved up and given together. That is more
// than one only while the replica waits for nothing.
func (r *Replica) Rest() int {
	idle := r.election.coordinator != "" && !r.roster.unstored && !r.ended() && r.identity.Admitted && r.applied >= max(r.wanted, r.catchUp.behind) &&
		r.disk.next == nil && !r.disk.busy() && !r.reads.asking && len(r.proposals.pending)+len(r.requests.open) == 0
	if idle {
		return max(1, idleTicks-int(r.now-r.election.sentAt)) // up to its next heartbeat
	}
	return 1
}

// Flush returns the work that the events so far have caused. Call it after each
// group of events. The Output and its lists are valid until the next Flush;
// what their elements point to stays valid.
func (r *Replica) Flush() *Output {
	if r.running() && r.epoch != nil {
		r.elect()
		if r.joining.admission.Newcomer() != 0 {
			r.admit()
		}
		r.routeProposals()
		r.pursueRequests()
		r.sequence()
		r.commit()
		r.keepSnapshots()
		r.mendFromStore()
		r.askCatchUp()
		r.releaseReads()
		r.beat()
		r.sendEchoes()
	}
	if r.out.Err == nil {
		r.out.Write, r.out.Backlogged = r.disk.take(), r.backlogged(2)
	} else {
		r.out = Output{Err: r.out.Err}
	}
	r.out, r.spare = r.spare.emptied(), r.out
	r.out.Err = r.spare.Err
	return &r.spare
}

// running reports whether the replica may act. Until its first write is durable
// it could come back with the same session number or another incarnation.
func (r *Replica) running() bool {
	return r.started && r.disk.synced > 0 && r.out.Err == nil && !r.ended()
}

// fail stops the replica for good: going on could spread a broken invariant.
func (r *Replica) fail(format string, args ...any) {
	if r.out.Err == nil {
		r.out.Err = fmt.Errorf(format, args...)
	}
}
