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
	// Incarnation tells apart the data directories that have been used under one ID. See [members.Incarnation].
	Incarnation = members.Incarnation
	// Member is one data directory under one ID. See [members.Member].
	Member = members.Member
	// ClusterID is derived from the founders' incarnations. See [members.ClusterID].
	ClusterID = members.ClusterID
	// Role is a member's part in the cluster. See [members.Role].
	Role = members.Role
	// Place is a member and its role. See [members.Place].
	Place = members.Place
	// Configuration is the members and the algorithm of one epoch. See [members.Configuration].
	Configuration = members.Configuration
	// Founding is what the founders of a cluster agree on. See [members.Founding].
	Founding = members.Founding
)

const (
	// Voter takes part in the algorithm.
	Voter = members.Voter
	// Candidate learns the decisions, and becomes a Voter once it has caught up.
	Candidate = members.Candidate
	// NonVoter learns the decisions, and stays as it is.
	NonVoter = members.NonVoter
	// Witness takes part in the algorithm and keeps the recent log, but has no state machine.
	Witness = members.Witness
)

// What a replica leaves to its runtime.
type (
	// Output is the work that [Replica.Flush] returns. See [effect.Output].
	Output = effect.Output
	// Envelope is a message and the ID of the member that it is for. See [effect.Envelope].
	Envelope = effect.Envelope
	// Load asks for stored bytes, for [Replica.Loaded] or [Replica.LoadedChunk]. See [effect.Load].
	Load = effect.Load
	// Chunk is the next part of a peer's snapshot, to be reported with [Replica.Stored]. See [effect.Chunk].
	Chunk = effect.Chunk
	// Outcome is the end of a [Request]. See [effect.Outcome].
	Outcome = effect.Outcome
	// Joiner is a node that asks to join, for [Replica.Vetted]. See [effect.Joiner].
	Joiner = effect.Joiner
	// Commit is one step for the state machine. See [ledger.Commit].
	Commit = ledger.Commit
	// Bundle is the commands of one call to [Replica.Propose]. See [ledger.Bundle].
	Bundle = ledger.Bundle
	// Command is one command of the user's. See [ledger.Command].
	Command = ledger.Command
	// Key marks a command whose repeats the state machine is to recognise. See [ledger.Key].
	Key = ledger.Key
)

// What a store holds.
type (
	// Write is one atomic change to a store. See [wire.Write].
	Write = wire.Write
	// Stored is what a store holds, apart from retired slots. See [wire.Stored].
	Stored = wire.Stored
	// Identity is who a replica is and which cluster it belongs to. See [wire.Identity].
	Identity = wire.Identity
	// Contact is where a peer was last seen, and how far it had come. See [wire.Contact].
	Contact = wire.Contact
	// Promise is the latest phase that a replica has joined. See [wire.Promise].
	Promise = wire.Promise
	// Batch is the commands that a value stands for in one slot. See [wire.Batch].
	Batch = wire.Batch
	// Vote is the record of one slot's instance. See [wire.Vote].
	Vote = wire.Vote
	// Decision is the value decided in one slot. See [wire.Decision].
	Decision = wire.Decision
	// Snapshot describes a file that holds the state machine as of a slot. See [wire.Snapshot].
	Snapshot = wire.Snapshot
)

// What replicas send each other.
type (
	// Message is one message. It may be lost, repeated and reordered. See [wire.Message].
	Message = wire.Message
	// Kind says what a Message is for, and which of its fields it uses. See [wire.Kind].
	Kind = wire.Kind
	// Life says which start of a replica speaks, and how much it has written. See [wire.Life].
	Life = wire.Life
	// Detour marks a message that other replicas pass on. See [wire.Detour].
	Detour = wire.Detour
	// Beat is what a replica says of itself in every heartbeat. See [wire.Beat].
	Beat = wire.Beat
	// Audit is a running sum of hashes over what a state machine has done. See [wire.Audit].
	Audit = wire.Audit
	// Span is the commands after one index, up to another. See [wire.Span].
	Span = wire.Span
	// Hello is what a replica says until it has a cluster. See [wire.Hello].
	Hello = wire.Hello
	// Roster is what a replica knows of its cluster. See [wire.Roster].
	Roster = wire.Roster
	// Address is where a member is. See [wire.Address].
	Address = wire.Address
	// Application is a replica's wish to be admitted. See [wire.Application].
	Application = wire.Application
	// Invitation is a change of members that is being prepared. See [wire.Invitation].
	Invitation = wire.Invitation
	// Claim is what a node says of itself when it connects. See [wire.Claim].
	Claim = wire.Claim
	// Verdict says what becomes of a node that claims an ID which another one holds. See [wire.Verdict].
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
	KindHello       = wire.KindHello
	KindBeat        = wire.KindBeat
	KindPrepare     = wire.KindPrepare
	KindPromise     = wire.KindPromise
	KindRound       = wire.KindRound
	KindBatch       = wire.KindBatch
	KindFetch       = wire.KindFetch
	KindForward     = wire.KindForward
	KindRelay       = wire.KindRelay
	KindCatchUp     = wire.KindCatchUp
	KindDecided     = wire.KindDecided
	KindCaughtUp    = wire.KindCaughtUp
	KindRead        = wire.KindRead
	KindReadReply   = wire.KindReadReply
	KindRoster      = wire.KindRoster
	KindJoin        = wire.KindJoin
	KindRefusal     = wire.KindRefusal
	KindRolledBack  = wire.KindRolledBack
	KindTakeOver    = wire.KindTakeOver
	KindOffer       = wire.KindOffer
	KindPull        = wire.KindPull
	KindChunk       = wire.KindChunk
	KindSpoiled     = wire.KindSpoiled
	KindFarBeat     = wire.KindFarBeat
	KindProbe       = wire.KindProbe
	KindProbeReply  = wire.KindProbeReply
	KindRejected    = wire.KindRejected
	KindEcho        = wire.KindEcho
	KindEchoReply   = wire.KindEchoReply
	KindInvite      = wire.KindInvite
	KindInviteReply = wire.KindInviteReply
)
