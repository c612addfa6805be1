package execute

import (
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// Receiver puts the chunks of a peer's snapshot together in a store.
type Receiver struct {
	Store storage.Store
	file  storage.SnapshotWriter
}

// Write carries out a chunk. After the last, intact says that the file is
// durable and is the one that was offered. Any other file is not kept.
func (r *Receiver) Write(c log.Chunk) (intact bool, err error) {
	if c.Offset == 0 {
		if r.Abort(); c.Data == nil {
			return false, nil
		}
		if r.file, err = r.Store.CreateSnapshot(c.Snapshot.Slot, c.Snapshot.Ledger); err != nil {
			return false, err
		}
	}
	if _, err := r.file.Write(c.Data); err != nil || !c.Last() {
		return false, err
	}
	got, err := r.file.Commit()
	if err != nil || got.Sum == c.Snapshot.Sum {
		return err == nil, err
	}
	return false, r.Store.RemoveSnapshot(got)
}

// Abort gives up the unfinished file, if there is one.
func (r *Receiver) Abort() {
	if r.file != nil {
		r.file.Abort()
		r.file = nil
	}
}
