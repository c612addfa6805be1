// Package storage keeps a replica's votes and decisions: durably in bbolt, or in
// memory for tests.
package storage

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/log"
)

// Store is a replica's stable storage. Decisions may run beside Write; apart
// from that, one call runs at a time.
type Store interface {
	// Load returns what the store holds, apart from retired slots.
	Load() (log.Stored, error)
	// Write applies w atomically and returns once it is durable. It does not
	// change w. After an error the store refuses all further writes, since
	// what reached the disk is unknown.
	Write(w *log.Write) error
	// Decisions returns decided batches in order from slot from: at most slots
	// of them, ending with the first that brings the total to bytes.
	Decisions(from uint64, slots, bytes int) ([]log.Batch, error)
	// Close releases the store.
	Close() error
}

var (
	// ErrLocked means that another node has the directory open.
	ErrLocked = errors.New("the data directory is in use by another node")
	// ErrNewerFormat means that a later release wrote the directory.
	ErrNewerFormat = errors.New("the data is in a newer format than this release reads")
	// ErrDamaged means that stored data is missing or fails its checksum.
	ErrDamaged = errors.New("the stored data is damaged")
)

// checkOrder refuses a write that would leave a gap in the decisions, or drop
// the votes of a slot that has none.
func checkOrder(w *log.Write, decided uint64) error {
	for _, d := range w.Decisions {
		if decided++; d.Slot != decided {
			return fmt.Errorf("the decision of slot %d came where that of slot %d was due", d.Slot, decided)
		}
	}
	if w.Retired > decided {
		return fmt.Errorf("slot %d cannot retire before it is decided", w.Retired)
	}
	return nil
}

// collect applies the limits of Store.Decisions.
func collect(from, decided uint64, slots, bytes int, read func(slot uint64) (log.Batch, error)) ([]log.Batch, error) {
	var batches []log.Batch
	for slot := max(from, 1); slot <= decided && len(batches) < slots && bytes > 0; slot++ {
		b, err := read(slot)
		if err != nil {
			return nil, err
		}
		batches, bytes = append(batches, b), bytes-len(b.Data)
	}
	return batches, nil
}
