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
	// Loads are to be read from the store.
	Loads []Load
	// Chunks are to be written in order, and reported with [Replica.Stored].
	Chunks []Chunk
	// Outcomes end requests.
	Outcomes []Outcome
	// Discards are snapshots whose files are to be removed, before any later Chunk is written.
	Discards []Snapshot
	// Backlogged says that decisions pile up, so [Replica.Applied] is awaited.
	Backlogged bool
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

// Load asks for stored bytes on behalf of a member. There is at most one under
// way for each.
type Load struct {
	For Member
	// Without a Snapshot, it asks for decisions: at most Slots of them from slot
	// From on, ending with the first that brings the total to Bytes. They go to
	// [Replica.Loaded].
	From  uint64
	Slots int
	Bytes int
	// With one, it asks for Bytes of its contents from Offset, for [Replica.LoadedChunk].
	Snapshot *Snapshot
	Offset   int64
}

// Chunk is the next part of a peer's snapshot. One at Offset zero begins a new
// file. One without Data only gives up the unfinished file, and is not reported.
type Chunk struct {
	Snapshot Snapshot
	Offset   int64
	Data     []byte
}

// Last reports whether c completes its snapshot.
func (c *Chunk) Last() bool { return c.Offset+int64(len(c.Data)) == c.Snapshot.Size }

// Commit is one step for the state machine. It has one of Bundles, Read, Capture
// and Restore, or for a slot without commands, none.
type Commit struct {
	// Slot is the last slot that this step completes.
	Slot uint64
	// Bundles are the commands to apply. Repeats have been taken out.
	Bundles []Bundle
	// Read, unless zero, is a ticket from [Replica.Read] that may now be served.
	Read uint64
	// Capture asks for a snapshot of the state as it is, with this Slot and
	// Ledger. Later steps need not wait for [Replica.Captured].
	Capture *Snapshot
	// Restore is a snapshot to replace the state with. Lost are the numbers of
	// this replica's own bundles that are in it, and so will give no results.
	Restore *Snapshot
	Lost    []uint64
}

// Commands returns how many commands the Bundles hold.
func (c *Commit) Commands() (count uint64) {
	for _, b := range c.Bundles {
		count += b.count
	}
	return count
}

// Key marks a command whose repeats the state machine is to recognise. The zero
// Key is none. The log only carries it.
type Key [16]byte

// Command is one command of the user's.
type Command struct {
	Key  Key
	Data []byte
}

// Bundle is the commands of one call to [Replica.Propose].
type Bundle struct {
	// Own is the number that Propose returned, if this replica made the bundle
	// since it last started. Otherwise it is zero.
	Own uint64

	index, count uint64
	payload      []byte
}

// Commands yields each command with its index, which counts all commands of the
// log from 1. The bytes must not be changed.
func (b Bundle) Commands() iter.Seq2[uint64, Command] {
	return func(yield func(uint64, Command) bool) {
		index := b.index
		for rest := b.payload; len(rest) > 0; index++ {
			var command Command
			if command, rest, _ = cutCommand(rest); !yield(index, command) {
				return
			}
		}
	}
}

// emptied returns an empty Output that reuses o's busiest lists.
func (o *Output) emptied() Output {
	clear(o.Messages)
	clear(o.Commits)
	return Output{Messages: o.Messages[:0], Commits: o.Commits[:0]}
}
