package log

import (
	"fmt"

	"github.com/heardof/heardof/log/internal/ledger"
)

// Seed returns the slot and the ledger of a snapshot that a new cluster can be
// founded on. Its commands go on from the given index.
func Seed(index uint64) (slot uint64, encoded []byte) { return 1, ledger.At(index).Encode() }

// keepSnapshots moves the files on, and has the runtime take a snapshot if one is due.
func (r *Replica) keepSnapshots() {
	r.snapshots.Keep(r.slots.Retired(), r.witness.Restored(), r.learner.Incoming().Sum)
	r.server.OfferAwaited()
	if slot := r.slots.Decided(); r.mending == nil && !r.witness.Stateless() && r.snapshots.Order(slot) {
		r.out.Commits = append(r.out.Commits, Commit{Slot: slot, Capture: &Snapshot{Slot: slot, Ledger: r.ledger.Encode()}})
	}
}

// compact drops the log that no peer needs any more.
func (r *Replica) compact() {
	if r.snapshots.Compact(); r.mending == nil {
		r.witness.Compact(r.learner.Incoming().Slot != 0)
	}
}

// Captured reports the snapshot that a [Commit] asked for, whose file is
// durable, or the reason why there is none.
func (r *Replica) Captured(taken Snapshot, err error) {
	if err == nil {
		r.snapshots.Captured(taken)
		return
	}
	r.snapshots.Failed()
	r.out.Outcomes = append(r.out.Outcomes, r.requests.SnapshotFailed(taken.Slot, err)...)
}

// LoadedChunk passes on the bytes that a [Load] with a Snapshot asked for, or
// nil if the file is damaged. Bytes that are empty and not nil say that the file cannot
// be read just now. The peer then starts over, and the file is kept.
func (r *Replica) LoadedChunk(l Load, data []byte) { r.snapshots.Loaded(l, data) }

// Stored reports that a [Chunk] has been written. After the last of a snapshot,
// intact says that the file matches its Sum and is durable. If the chunk could not be
// written, remove the unfinished file and report the zero Chunk: the replica then starts
// over, and does not take the sender's file for damaged.
func (r *Replica) Stored(c Chunk, intact bool) {
	switch complete := r.learner.Stored(c, intact); {
	case complete && c.Snapshot.Slot > r.slots.Decided() && !r.witness.Wanted():
		r.install(c.Snapshot)
		r.commit()
	case complete: // the log has come that far meanwhile, and only a former witness has a use for it
		r.witness.Fetched(c.Snapshot)
	}
}

// install jumps over the slots that a peer's snapshot covers, or on a witness, a checkpoint.
func (r *Replica) install(s Snapshot) {
	if err := r.restore(s); err != nil {
		r.out.Fail(err)
		return
	}
	if r.snapshots.Install(s) {
		r.noteCommit()
	}
	r.learner.Installed()
	c := Commit{Slot: s.Slot, Restore: &s}
	for _, b := range r.proposals.Covered(r.ledger) {
		if sequence := r.settle(b.ID()); b.Count() > 0 {
			c.Lost = append(c.Lost, sequence)
		}
	}
	if c, ok := r.witness.PassRestore(c); ok {
		r.out.Commits = append(r.out.Commits, c)
	}
	r.noteConfiguration()
}

// restore takes the log's own state from a snapshot.
func (r *Replica) restore(s Snapshot) error {
	if err := r.ledger.Restore(s.Ledger); err != nil {
		return fmt.Errorf("the snapshot of slot %d: %w", s.Slot, err)
	}
	if r.identity.Formed() { // the snapshot that a cluster was founded on has no configuration
		r.ledger.Found(r.identity.Founding())
	}
	r.slots.Skip(s.Slot)
	return nil
}
