package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// maxDamage is the number of findings after which Verify stops reading decisions.
const maxDamage = 100

// Report is what Verify found in a data directory. Fields that damage has made
// unreadable are zero.
type Report struct {
	Identity log.Identity
	// Writes, Decided, Retired and Compacted are as in [log.Stored].
	Writes, Decided, Retired, Compacted uint64
	// Witness says that the directory is a witness's. However sound it is, it then holds no state,
	// unless SnapshotSlot shows that it still has the snapshot from its time as a full member.
	Witness bool
	// SnapshotSlot is the last slot in the recorded snapshot. It is zero if there is only a witness's checkpoint.
	SnapshotSlot uint64
	// The sizes of the two files, and of the snapshot's contents.
	DatabaseBytes, JournalBytes, SnapshotBytes int64
	// Unfolded counts the writes that only the journal holds. It is zero after a clean Close.
	Unfolded int
	// Torn says that the journal's last write is incomplete. A crash leaves it
	// so, and then it was never acknowledged; damage to it looks the same.
	Torn bool
	// Damage lists what is damaged, up to about a hundred findings. Each matches
	// ErrDamaged and names a file.
	Damage []error
}

// Verify reads every record in use in a data directory that no node has open,
// and its snapshot, and compares each batch with its digest. It changes nothing.
// Damage goes into the report; an error means that the check could not be made.
func Verify(dir string) (Report, error) {
	var r Report
	b, err := openReadOnly(dir)
	if err != nil {
		err = r.note(err)
		return r, err
	}
	err = errors.Join(r.check(b), b.Close())
	return r, err
}

// note keeps err if it is damage, and returns it otherwise.
func (r *Report) note(err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	r.Damage = append(r.Damage, err)
	return nil
}

func (r *Report) check(b *Bolt) error {
	info, err := os.Stat(b.database.path)
	if err != nil {
		return err
	}
	m := b.tail.marks
	r.DatabaseBytes, r.JournalBytes, r.Torn = info.Size(), blockSize+b.journal.ring, b.torn
	r.Writes, r.Decided, r.Retired, r.Compacted, r.SnapshotSlot = m.Writes, m.Decided, m.Retired, m.Compacted, m.Snapshot
	for _, f := range b.tail.frames {
		if f.holdsWrite() {
			r.Unfolded++
		}
	}
	stored, err := b.Load()
	own := func(p log.Place) bool { return p.Member.ID == stored.Identity.Self.ID && p.Role == log.Witness }
	r.Witness = stored.Snapshot.Checkpoint || slices.ContainsFunc(stored.Identity.Latest.Places, own)
	if stored.Snapshot.Checkpoint {
		r.SnapshotSlot = 0
	} else if err == nil && stored.Snapshot.Slot != 0 {
		err = VerifySnapshot(b, stored.Snapshot)
	}
	r.Identity, r.SnapshotBytes = stored.Identity, stored.Snapshot.Size
	err = r.note(err)
	for slot := m.Compacted + 1; err == nil && slot <= m.Decided && len(r.Damage) < maxDamage; {
		batches, readErr := b.Decisions(slot, 4096, 16<<20)
		r.checkDigests(b, batches)
		if slot += uint64(len(batches)); readErr != nil {
			slot, err = slot+1, r.note(readErr)
		}
	}
	r.checkDigests(b, slices.DeleteFunc(stored.Batches, func(batch log.Batch) bool { return batch.Slot <= m.Decided }))
	return err
}

// checkDigests finds batches that changed in memory before they were stored, which
// their checksums cannot show. The empty batch has the zero value for a digest.
func (r *Report) checkDigests(b *Bolt, batches []log.Batch) {
	for _, batch := range batches {
		var digest rounds.Value
		if len(batch.Data) > 0 {
			digest = sha256.Sum256(batch.Data)
		}
		if digest != batch.Value && len(r.Damage) < maxDamage {
			r.Damage = append(r.Damage, fmt.Errorf("%s: %w: the batch of slot %d does not match its SHA-256 digest", b.database.path, ErrDamaged, batch.Slot))
		}
	}
}
