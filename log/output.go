package log

import "iter"

// Output is the work that a replica leaves to its runtime. All of it may be
// started at once: a message that must wait for a write is not in it yet.
type Output struct {
	// Messages are to be sent in order.
	Messages []Envelope
	// Write, unless nil, is to be stored atomically and durably, and then
	// reported with [Replica.Written]. No other is issued until then.
	Write *Write
	// Commits are to be applied in order, and reported with [Replica.Applied].
	Commits []Commit
	// Loads are to be read from the store and passed to [Replica.Loaded].
	Loads []Load
	// Changed says that [Replica.Status] may have changed.
	Changed bool
	// Err, unless nil, is why the replica has stopped for good.
	Err error
}

// Envelope is a message and the ID of the member that it is for.
type Envelope struct {
	To      string
	Message Message
}

// Load asks for stored decisions on behalf of a peer: at most Slots of them
// from slot From on, ending with the first that brings the total to Bytes.
type Load struct {
	For   string
	From  uint64
	Slots int
	Bytes int
}

// Commit is one step for the state machine.
type Commit struct {
	// Slot is the last slot that this step completes.
	Slot uint64
	// Bundles are the commands to apply. Repeats have been taken out.
	Bundles []Bundle
	// Read, unless zero, is a ticket from [Replica.Read] that may now be served.
	Read uint64
}

// Bundle is the commands of one call to [Replica.Propose].
type Bundle struct {
	// Own is the number that Propose returned, if this replica made the bundle
	// since it last started. Otherwise it is zero.
	Own uint64

	index   uint64
	payload []byte
}

// Commands yields each command with its index, which counts all commands of the
// log from 1. The bytes must not be changed.
func (b Bundle) Commands() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		index := b.index
		for rest := b.payload; len(rest) > 0; index++ {
			var command []byte
			if command, rest, _ = cutCommand(rest); !yield(index, command) {
				return
			}
		}
	}
}

// emptied returns an empty Output that reuses o's lists.
func (o *Output) emptied() Output {
	clear(o.Messages)
	clear(o.Commits)
	return Output{Messages: o.Messages[:0], Commits: o.Commits[:0], Loads: o.Loads[:0]}
}

func (r *Replica) send(to string, m Message) {
	if r.out.Err != nil {
		return
	}
	if r.epoch != nil {
		m.Epoch = r.epoch.number
	}
	r.out.Messages = append(r.out.Messages, Envelope{To: to, Message: m})
}

func (r *Replica) broadcast(m Message) {
	for _, p := range r.peers {
		r.send(p.ID, m)
	}
}
