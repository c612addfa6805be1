// Package storage keeps a replica's votes, decisions and snapshots: durably in
// a directory, or in memory for tests.
package storage

import (
	"errors"
	"io"

	"github.com/heardof/heardof/log"
)

// Store is a replica's stable storage. Decisions may run beside Write, and the
// snapshot methods beside anything; apart from that, one call runs at a time.
//
// A [log.Snapshot] that is a witness's Checkpoint has no file, and only Write and Load see it.
//
// Only a failed Write makes a store unusable. When a snapshot method fails, as it
// does for lack of descriptors or of space, what the store holds is as it was,
// and the call may be made again.
type Store interface {
	// Load returns what the store holds, apart from retired slots. Damage to a
	// retired slot or to the snapshot's file does not make it fail.
	Load() (log.Stored, error)
	// Write applies w atomically and returns once it is durable. It does not
	// change w, but may keep what w's fields refer to, so the caller must not
	// change that either. A write that breaks the rules of [log.Write] is
	// refused whole. After any other error the store refuses all further
	// writes, since what reached the disk is unknown.
	Write(w *log.Write) error
	// Decisions returns decided batches in order from slot from: at most slots
	// of them, ending with the first that brings the total to bytes. It returns
	// none if from is compacted or not decided. On damage it returns the batches
	// before it, and an error that matches ErrDamaged. The caller must not
	// change their data.
	Decisions(from uint64, slots, bytes int) ([]log.Batch, error)
	// CreateSnapshot starts a snapshot's file. Several may be under way at once.
	// If it fails, it leaves no file.
	CreateSnapshot(slot uint64, ledger []byte) (SnapshotWriter, error)
	// OpenSnapshot opens a snapshot's contents. If the file is missing, or has
	// the wrong size or header, the error matches ErrDamaged. It does not read
	// the contents; [VerifySnapshot] does. After an error that matches neither
	// ErrDamaged nor ErrNewerFormat, a later call may succeed.
	OpenSnapshot(s log.Snapshot) (SnapshotReader, error)
	// RemoveSnapshot deletes a snapshot's file, if there is one. Readers that
	// have it open keep working where the operating system allows.
	RemoveSnapshot(s log.Snapshot) error
	// Close releases the store.
	Close() error
}

// SnapshotWriter takes the contents of a new snapshot, from one goroutine at a time.
//
// After an error from Write or Commit the writer is spent, but the store is not:
// call Abort, and begin again with CreateSnapshot.
type SnapshotWriter interface {
	io.Writer
	// Commit makes the file durable and describes it. It replaces a file of the
	// same snapshot, which repairs that. The file outlasts a restart only once
	// a Write has recorded it. If Commit fails, it adds no file, and a file of
	// the same snapshot that was there before is still there.
	Commit() (log.Snapshot, error)
	// Abort drops the file. After Commit it does nothing.
	Abort()
}

// SnapshotReader reads a snapshot's contents. Its errors name the file.
type SnapshotReader interface {
	io.ReaderAt
	io.Closer
}

var (
	// ErrLocked means that another node has the directory open.
	ErrLocked = errors.New("the data directory is in use by another node")
	// ErrNewerFormat means that a later release wrote the directory.
	ErrNewerFormat = errors.New("the data is in a newer format than this release reads")
	// ErrNoStore means that a directory that is only to be read holds no store.
	ErrNoStore = errors.New("the directory holds no store")
	// ErrDamaged means that stored data is missing, fails its checksum, or cannot
	// be read from the disk.
	ErrDamaged = errors.New("the stored data is damaged")
)

// collect applies the limits of Store.Decisions.
func collect(m marks, from uint64, slots, bytes int, read func(slot uint64) (log.Batch, error)) ([]log.Batch, error) {
	var batches []log.Batch
	for slot := max(from, 1); slot > m.Compacted && slot <= m.Decided && len(batches) < slots && bytes > 0; slot++ {
		b, err := read(slot)
		if err != nil {
			return batches, err
		}
		batches, bytes = append(batches, b), bytes-len(b.Data)
	}
	return batches, nil
}
