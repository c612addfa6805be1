package log

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// The parts of a replica share these types, so they are declared below this package. Each
// declaration explains its fields.

// Who is in a cluster.
type (
	// Incarnation tells apart the data directories that have been used under one ID.
	Incarnation = members.Incarnation
	// Member is one data directory under one ID.
	Member = members.Member
	// ClusterID is derived from the founders' incarnations.
	ClusterID = members.ClusterID
	// Role is a member's part in the cluster.
	Role = members.Role
	// Place is a member and its role.
	Place = members.Place
	// Configuration is the members and the algorithm of one epoch.
	Configuration = members.Configuration
	// Founding is what the founders of a cluster agree on.
	Founding = members.Founding
)

const (
	// Voter takes part in the algorithm.
	Voter = members.Voter
	// Candidate learns the decisions, and becomes a Voter once it has caught up.
	Candidate = members.Candidate
	// NonVoter learns the decisions, and stays as it is.
	NonVoter = members.NonVoter
)

// What a replica leaves to its runtime.
type (
	// Output is the work that [Replica.Flush] returns.
	Output = effect.Output
	// Envelope is a message and the ID of the member that it is for.
	Envelope = effect.Envelope
	// Load asks for stored bytes, for [Replica.Loaded] or [Replica.LoadedChunk].
	Load = effect.Load
	// Chunk is the next part of a peer's snapshot, to be reported with [Replica.Stored].
	Chunk = effect.Chunk
	// Outcome is the end of a [Request].
	Outcome = effect.Outcome
	// Commit is one step for the state machine.
	Commit = ledger.Commit
	// Bundle is the commands of one call to [Replica.Propose].
	Bundle = ledger.Bundle
	// Command is one command of the user's.
	Command = ledger.Command
	// Key marks a command whose repeats the state machine is to recognise.
	Key = ledger.Key
)

// What a store holds.
type (
	// Write is one atomic change to a store.
	Write = wire.Write
	// Stored is what a store holds, apart from retired slots.
	Stored = wire.Stored
	// Identity is who a replica is and which cluster it belongs to.
	Identity = wire.Identity
	// Contact is where a peer was last seen, and how far it had come.
	Contact = wire.Contact
	// Promise is the latest phase that a replica has joined.
	Promise = wire.Promise
	// Batch is the commands that a value stands for in one slot.
	Batch = wire.Batch
	// Vote is the record of one slot's instance.
	Vote = wire.Vote
	// Decision is the value decided in one slot.
	Decision = wire.Decision
	// Snapshot describes a file that holds the state machine as of a slot.
	Snapshot = wire.Snapshot
)

// What replicas send each other.
type (
	// Message is one message. It may be lost, repeated and reordered.
	Message = wire.Message
	// Kind says what a Message is for, and which of its fields it uses.
	Kind = wire.Kind
	// Life says which start of a replica speaks, and how much it has written.
	Life = wire.Life
	// Detour marks a message that other replicas pass on.
	Detour = wire.Detour
	// Beat is what a replica says of itself in every heartbeat.
	Beat = wire.Beat
	// Audit is a running sum of hashes over what a state machine has done.
	Audit = wire.Audit
	// Span is the commands after one index, up to another.
	Span = wire.Span
	// Hello is what a replica says until it has a cluster.
	Hello = wire.Hello
	// Roster is what a replica knows of its cluster.
	Roster = wire.Roster
	// Address is where a member is.
	Address = wire.Address
	// Application is a replica's wish to be admitted.
	Application = wire.Application
	// Claim is what a node says of itself when it connects.
	Claim = wire.Claim
	// Verdict says what becomes of a node that claims an ID which another one holds.
	Verdict = wire.Verdict
)

const (
	// Defer turns the newcomer away for now. It should ask again.
	Defer = wire.Defer
	// Prefer lets the newcomer in, and disconnects the holder.
	Prefer = wire.Prefer
	// Reject turns the newcomer away for good. Pass that on to its [Replica.Rejected].
	Reject = wire.Reject
)

// The kinds of message. A replica ignores kinds that it does not know.
const (
	KindHello      = wire.KindHello
	KindBeat       = wire.KindBeat
	KindPrepare    = wire.KindPrepare
	KindPromise    = wire.KindPromise
	KindRound      = wire.KindRound
	KindBatch      = wire.KindBatch
	KindFetch      = wire.KindFetch
	KindForward    = wire.KindForward
	KindRelay      = wire.KindRelay
	KindCatchUp    = wire.KindCatchUp
	KindDecided    = wire.KindDecided
	KindCaughtUp   = wire.KindCaughtUp
	KindRead       = wire.KindRead
	KindReadReply  = wire.KindReadReply
	KindRoster     = wire.KindRoster
	KindJoin       = wire.KindJoin
	KindRefusal    = wire.KindRefusal
	KindRolledBack = wire.KindRolledBack
	KindTakeOver   = wire.KindTakeOver
	KindOffer      = wire.KindOffer
	KindPull       = wire.KindPull
	KindChunk      = wire.KindChunk
	KindSpoiled    = wire.KindSpoiled
	KindFarBeat    = wire.KindFarBeat
	KindProbe      = wire.KindProbe
	KindProbeReply = wire.KindProbeReply
	KindRejected   = wire.KindRejected
	KindEcho       = wire.KindEcho
	KindEchoReply  = wire.KindEchoReply
)
