package log

import "github.com/heardof/heardof/rounds"

// Kind says what a Message is for. The numbers are part of the wire format.
type Kind uint8

// Each kind names the fields that it uses. A replica ignores kinds that it does
// not know.
const (
	// KindHello introduces a founder while the cluster forms: Hello.
	KindHello Kind = iota + 1
	// KindBeat is the heartbeat: Beat.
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
	// KindCatchUp asks for the decisions from Slot on.
	KindCatchUp
	// KindDecided tells the decision of Slot: Value and Data.
	KindDecided
	// KindCaughtUp ends an answer to KindCatchUp. The sender has decided up to Decided.
	KindCaughtUp
	// KindRead asks for the highest slot that the receiver has touched: Session and Ticket.
	KindRead
	// KindReadReply answers it in Slot, and repeats Session and Ticket.
	KindReadReply
)

// MaxData is the largest Data of any message.
const MaxData = 65 << 20

// Message is what replicas send each other. Messages may be lost, repeated and
// reordered. Nobody may change a message's slices once it has been handed over.
//
// It is encoded by field position: only add fields, at the end.
type Message struct {
	Kind Kind
	// Epoch numbers the sender's configuration.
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
	// Data is bulk. It travels beside the encoded message, not inside it.
	Data []byte `codec:"-"`
}

// Urgent reports whether m is small and must not wait behind bulk data. Urgent
// messages should keep their order among themselves, and so should the others.
func (m *Message) Urgent() bool {
	switch m.Kind {
	case KindHello, KindBeat, KindPrepare, KindRead, KindReadReply:
		return true
	default:
		return false
	}
}

// Beat is what a replica says of itself in every heartbeat.
type Beat struct {
	// Phase is the latest phase that it has joined.
	Phase uint64
	// Led says that it has a working coordinator, which may be itself.
	Led bool
	// Hears is the set of voters whose heartbeats reach it.
	Hears rounds.Set
	// It knows every decision up to Decided, and has them on disk up to Stable.
	Decided, Stable uint64
	// Wanted is the highest slot whose decision it is waiting for.
	Wanted uint64
}

// Hello is what a founder says while the cluster forms.
type Hello struct {
	// Founders and Algorithm are what it was started with. Founders is sorted.
	Founders  []string
	Algorithm string
	// Pledge is the cluster that it has durably agreed to found, if any.
	Pledge ClusterID
	// Formed says that every founder has made that pledge.
	Formed bool
	// Incarnations are those of the Founders under the pledge.
	Incarnations []Incarnation
}
