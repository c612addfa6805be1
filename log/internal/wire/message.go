// Package wire holds what replicas send and store: messages, records and seals.
// It has no state and makes no decision.
//
// Invariant: every release reads what earlier ones wrote. It holds because these
// types are encoded by field position and fields are only ever added at the end.
// A reader skips the fields that it does not know, and takes missing ones as zero.
//
// Package log exports these types, and with them every method. Give them no
// exported method that users should not have.
package wire

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/rounds"
)

// Kind says what a Message is for. The numbers are part of the wire format.
type Kind uint8

// Each kind names the fields that it uses. A replica ignores kinds that it does
// not know.
const (
	// KindHello introduces a founder while the cluster forms: Hello. A standby's has its summons in Invitation.
	// Phase is as in a KindBeat.
	KindHello Kind = iota + 1
	// KindBeat is the heartbeat: Beat, and perhaps Past and Reaches. Session is the
	// receiver's start that the sender listens to, and Ticket counts what has come
	// from the receiver that was not urgent. Between watched replicas, Slot is a serial number,
	// Round repeats the receiver's, and Phase is 1 from a drowsy sender and 2 from one that sleeps.
	KindBeat
	// KindPrepare opens a phase for all slots: Phase.
	KindPrepare
	// KindPromise joins Phase. The sender has not touched Slot or any above it,
	// and has decided up to Decided.
	KindPromise
	// KindRound is one message of the algorithm: Slot, Round and Body.
	KindRound
	// KindBatch carries a batch for Slot: its digest in Value, itself in Data.
	KindBatch
	// KindFetch asks for the batch Value of Slot.
	KindFetch
	// KindForward takes a bundle of commands to the coordinator: Value and Data.
	KindForward
	// KindRelay asks a peer to pass a bundle on to its coordinator: Value and Data.
	KindRelay
	// KindCatchUp asks for the decisions from Slot on, or if Ticket is 1, for a
	// snapshot. If Round is 1, it asks for the values without their batches.
	KindCatchUp
	// KindDecided tells the decision of Slot: Value and Data, or if Round is 1, only Value.
	KindDecided
	// KindCaughtUp ends an answer to KindCatchUp. The sender has decided up to Decided.
	KindCaughtUp
	// KindRead asks for the highest slot that the receiver has touched: Session and Ticket.
	KindRead
	// KindReadReply answers it in Slot, and repeats Session and Ticket.
	KindReadReply
	// KindRoster tells of the cluster and its members: Roster.
	KindRoster
	// KindJoin asks to be admitted: Application.
	KindJoin
	// KindRefusal turns that down, with the reason as text in Body.
	KindRefusal
	// KindRolledBack says that the receiver's start Session lacks votes of another start.
	KindRolledBack
	// KindTakeOver asks the receiver to coordinate, if it is still in Phase.
	KindTakeOver
	// KindOffer answers KindCatchUp for a slot that is compacted: Snapshot.
	KindOffer
	// KindPull asks for the snapshot whose Sum is Value, from the offset in Slot.
	KindPull
	// KindChunk repeats Value and Slot, with the bytes in Data, or none if it has none.
	KindChunk
	// KindSpoiled says that the bytes of snapshot Value did not match it.
	KindSpoiled
	// KindFarBeat is a heartbeat that other members pass on: Beat and Session, and
	// perhaps Past and Reaches.
	KindFarBeat
	// KindProbe asks whether the receiver's start Slot still runs: Session and Ticket.
	KindProbe
	// KindProbeReply repeats them, whichever start was reached, and has its Past.
	KindProbeReply
	// KindRejected says that the receiver's start Session ran beside the holder of
	// its ID, whose incarnation is in Slot and whose session is in Ticket.
	KindRejected
	// KindEcho follows bulk data to see whether that has arrived: Session and
	// Ticket. Without a Ticket it needs no reply.
	KindEcho
	// KindEchoReply repeats them.
	KindEchoReply
	// KindInvite tells of a change of members that is being prepared: Invitation, Roster, Session and Ticket.
	KindInvite
	// KindInviteReply is a newcomer's answer, which repeats Session and Ticket. Slot is the latest epoch
	// that it knows of, and Round counts the voters to be that it is or has for neighbours. If Slot is
	// zero it declines, with the reason as text in Body.
	KindInviteReply
)

// MaxData is the largest Data of any message.
const MaxData = 65 << 20

// Message is what replicas send each other. Messages may be lost, repeated and
// reordered. Nobody may change a message's slices once it has been handed over.
//
// It is encoded by field position: only add fields, at the end.
type Message struct {
	Kind Kind
	// To is the incarnation that the message is for, or zero for any.
	To members.Incarnation
	// Life and Epoch are the sender's.
	Life            Life
	Epoch           uint64
	Slot            uint64
	Round           uint64
	Phase           uint64
	Decided         uint64
	Session, Ticket uint64
	Value           rounds.Value
	Body            []byte
	Beat            *Beat
	Hello           *Hello
	Roster          *Roster
	Application     *Application
	Snapshot        *Snapshot
	Detour          *Detour
	// Data is bulk. It travels beside the encoded message, not inside it.
	Data []byte `codec:"-"`
	// Seal is a hash of most of the other fields, or zero from an earlier release.
	Seal uint64
	// Past introduces the sender's start to a peer that may not know it.
	Past *standing.Past
	// Reaches are the members that the sender can pass messages to.
	Reaches []route.Hop
	// Protocol is the latest version that the author knows. It is zero from a release that
	// knows only version 1, and in a message that such a release has passed on.
	Protocol uint16
	// SecondSeal is a hash of the fields that version 2 has added, or zero if Protocol is.
	SecondSeal uint32
	Invitation *Invitation
}

// Protocol is the latest version of the protocol that this release knows.
const Protocol = 2

// ProtocolOf returns the latest version that m's author is known by it to have.
func ProtocolOf(m *Message) uint16 { return max(m.Protocol, 1) }

// Urgent reports whether m is small and must not wait behind bulk data. Urgent
// messages should keep their order among themselves, and so should the others.
func (m *Message) Urgent() bool {
	switch m.Kind {
	case KindHello, KindBeat, KindPrepare, KindRead, KindReadReply, KindRoster, KindJoin, KindRefusal, KindRolledBack, KindTakeOver,
		KindFarBeat, KindProbe, KindProbeReply, KindRejected, KindInvite, KindInviteReply:
		return true
	default:
		return false
	}
}

// Audit is a running sum of hashes over what a state machine has done.
//
// It is sent by field position: only add fields, at the end.
type Audit struct {
	// Sum covers the commands after index Basis, up to Index. Basis is zero
	// unless some commands were applied before a restart and not seen again.
	Basis, Index, Sum uint64
}

// Span is the commands after one index, up to another.
type Span struct{ After, UpTo uint64 }

// Life says which start of a replica speaks, and how much it has written.
type Life struct {
	// Nonce tells apart two starts from copies of one directory.
	Session, Nonce uint64
	// Its store held Began writes at the start, and holds Writes now.
	Began, Writes uint64
	// Voted is the last of this start's writes with a vote or a promise, or zero.
	// For a member without a vote, it is the last with a decision.
	Voted uint64
}

// StartOf returns the start that l is from, with the writes that its store holds.
func StartOf(l Life) standing.Start {
	return standing.Start{Session: l.Session, Nonce: l.Nonce, Writes: l.Writes}
}

// VoiceOf returns what m says of the start that sent it.
func VoiceOf(m *Message) standing.Voice {
	return standing.Voice{Start: StartOf(m.Life), Began: m.Life.Began, Voted: m.Life.Voted, Counted: m.Seal == 0, Past: m.Past}
}

// Detour marks a message that other replicas pass on.
type Detour struct {
	From, To members.Member
	// Hops counts those that have done so.
	Hops uint8
}

// Beat is what a replica says of itself in every heartbeat.
type Beat struct {
	// You says that the receiver's heartbeats reach it, and that the link is not
	// known to have stopped carrying bulk data.
	You bool
	// Phase is the latest phase that it has joined.
	Phase uint64
	// Led says that it has a working coordinator, which may be itself.
	Led bool
	// Unfit says that it should not coordinate, and Mending that it does not vote.
	Unfit, Mending bool
	// Hears are the voters whose heartbeats reach it, and Links those of them
	// that hear it too.
	Hears, Links rounds.Set
	// Wanted is the highest slot whose decision it is waiting for.
	Wanted uint64
	// It knows every decision up to Decided, and has them on disk up to Stable.
	Decided, Stable uint64
	// It has retired, applied and compacted the slots up to these.
	Retired, Applied, Compacted uint64
	// Fetching is the slot of the snapshot that it is taking in, or zero.
	Fetching uint64
	// Audit is its latest. Lineage changes when that does not continue the last.
	Audit   Audit
	Lineage uint64
	// Confirmed are commands over which a majority of voters agrees with it.
	Confirmed Span
	// Version is its FSMVersion.
	Version uint64
	// Lacks says that it has no working link with some peer, and so needs Reaches. A watched
	// replica also says it while it has no roster of some peer's present start.
	Lacks bool
	// Idle says not to count on its vote: it is far behind, its disk is stuck, or it
	// is shutting down.
	Idle bool
	// Stateless says that its state machine does not follow the log. Witness says that it is to stay
	// so, and NoFSM that it has to.
	Stateless, Witness, NoFSM bool
	// Stranded are the full voters that lack some of the log which it has dropped as a witness.
	Stranded rounds.Set
}

// Hello is what a replica says until it has a cluster.
type Hello struct {
	// Founders and Algorithm are what it was started with. Founders is sorted.
	Founders  []string
	Algorithm string
	// Seed is the Sum of the snapshot that it was restored from, or zero.
	Seed [32]byte
	// Seeking says that it founds no cluster, and only looks for one.
	Seeking bool
	// Pledge is the cluster that it has durably agreed to found, if any.
	Pledge members.ClusterID
	// Incarnations are those of the Founders under the pledge.
	Incarnations []members.Incarnation
	// Role is the one that it is to have as a founder, or zero from a release that knows no witnesses.
	Role members.Role
}

// Roster is what a replica knows of its cluster.
type Roster struct {
	Founding  members.Founding
	Latest    members.Configuration
	Addresses []Address
	// Algorithms are the sender's OwnAlgorithms.
	Algorithms []string
	// Dismissed says that the cluster has no more need of the receiver.
	Dismissed bool
	// Meta is the metadata of the sender's start MetaSession, which is zero from an earlier release.
	MetaSession uint64
	Meta        string
}

// Address is where a member is. Heard says that the sender hears it at present.
type Address struct {
	Member members.Member
	Addr   string
	Heard  bool
	// Meta is the metadata of the member's start MetaSession, unless that is zero.
	MetaSession uint64
	Meta        string
}

// Application is a replica's wish to be admitted.
type Application struct {
	// Known is the latest epoch that it knows of.
	Known uint64
	// Role is the one that it wants, or zero if it may only replace a member.
	Role members.Role
	// Waited is for how many ticks it has been running.
	Waited uint64
}
