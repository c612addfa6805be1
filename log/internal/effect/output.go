package effect

import (
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// Output is the work that a replica leaves to its runtime. All of it may be
// started at once: a message that must wait for a write is not in it yet.
type Output struct {
	// Messages are to be sent in order.
	Messages []Envelope
	// Write, unless nil, is to be stored atomically and durably, and then
	// reported with Replica.Written. No other is issued until then.
	Write *wire.Write
	// Commits are to be applied in order, and reported with Replica.Applied.
	Commits []ledger.Commit
	// Loads are to be read from the store.
	Loads []Load
	// Chunks are to be written in order, and reported with Replica.Stored.
	Chunks []Chunk
	// Outcomes end requests.
	Outcomes []Outcome
	// Discards are snapshots whose files are to be removed, before any later Chunk is written.
	Discards []wire.Snapshot
	// Heard are the peers whose heartbeats have arrived, directly or through others.
	Heard []members.Member
	// Backlogged says that decisions pile up, so Replica.Applied is awaited.
	Backlogged bool
	// CaptureAwaited says that a request, a peer or a repair waits for a snapshot, so it is to be written at full speed.
	CaptureAwaited bool
	// Term is the one that the replica holds, or zero. See Replica.Lead.
	Term uint64
	// Changed says that Replica.Status may have changed.
	Changed bool
	// Err, unless nil, is why the replica has stopped for good.
	Err error
	// Joiners are each to be answered with Replica.Vetted. There are none without Config.Vet.
	Joiners []Joiner
	// Asleep says that the replica needs no Tick until a later Output says otherwise. The ticks
	// that it has missed are not to be made up. It is never set without Config.Watched.
	Asleep bool
}

// Envelope is a message and the ID of the member that it is for.
type Envelope struct {
	To      string
	Message wire.Message
}

// Load asks for stored bytes on behalf of a member. There is at most one under
// way for each.
type Load struct {
	For members.Member
	// Without a Snapshot, it asks for decisions: at most Slots of them from slot
	// From on, ending with the first that brings the total to Bytes. They go to
	// Replica.Loaded.
	From  uint64
	Slots int
	Bytes int
	// With one, it asks for Bytes of its contents from Offset, for Replica.LoadedChunk.
	Snapshot *wire.Snapshot
	Offset   int64
}

// Chunk is the next part of a peer's snapshot. One at Offset zero begins a new
// file. One without Data only gives up the unfinished file, and is not reported.
type Chunk struct {
	Snapshot wire.Snapshot
	Offset   int64
	Data     []byte
}

// Last reports whether c completes its snapshot.
func (c *Chunk) Last() bool { return c.Offset+int64(len(c.Data)) == c.Snapshot.Size }

// Outcome is the end of a Request.
type Outcome struct {
	Ticket uint64
	// Err matches ErrRefused, or is the error of a snapshot that failed.
	Err error
	// Snapshot is the replica's current one, unless Err is set. After Capture and Compact,
	// open its file before carrying out the Discards of the same Output.
	Snapshot wire.Snapshot
}

// Joiner is a node that asks to join under a new ID, as a Candidate or a NonVoter.
type Joiner struct {
	members.Place
	// Addr is where it says that it listens, or empty if it has not dialled this replica.
	Addr string
}
