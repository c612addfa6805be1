package storage

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/log"
)

// Bolt is the durable Store: a bbolt database with a journal in front of it.
// A Write takes one sync of the journal, and is folded into the database later,
// together with many others.
type Bolt struct {
	snapshotFiles
	files
	tuning tuning
	copies copies
	// readers counts those who may refer to frames that have been folded.
	readers atomic.Int64

	// These belong to the caller of Write.
	buffer    []byte
	end       int64  // the position after the last frame
	journaled uint64 // the last frame made durable since Open
	large     int    // how many writes have gone straight to the database
	torn      bool   // Open found an incomplete frame
	reported  bool   // Write has returned failed
	raised    bool   // the database has been marked as version 2 since Open

	mu       sync.Mutex
	folded   sync.Cond
	tail     tail
	folding  bool
	unfolded int64 // bytes of frames since a fold last began
	failed   error
}

// tail is the end of the log. Readers use a copy, so frames never changes in place.
type tail struct {
	sequence uint64 // of the last write
	marks    marks
	frames   []frame // the writes that have not been folded
}

// end returns the position after the last frame, of which there must be one.
func (t tail) end() int64 { return t.frames[len(t.frames)-1].end() }

// after returns the frames that follow a sequence number.
func (t tail) after(sequence uint64) []frame {
	frames := t.frames
	for len(frames) > 0 && frames[0].sequence <= sequence {
		frames = frames[1:]
	}
	return frames
}

func (b *Bolt) currentTail() tail {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.tail
}

// read gives f the database, the marks, and the frames that the database lacks. Readers hold up no write.
func (b *Bolt) read(f func(v *view, m marks, frames []frame) error) error {
	b.readers.Add(1)
	defer b.readers.Add(-1)
	t := b.currentTail()
	return b.database.transact(false, func(tx *bbolt.Tx) error {
		v, err := newView(tx)
		m := t.marks
		if err == nil && v.head.Sequence > t.sequence {
			m, err = v.marks()
		}
		if err != nil {
			return err
		}
		return f(v, m, t.after(v.head.Sequence))
	})
}

// Load implements [Store].
func (b *Bolt) Load() (st log.Stored, err error) {
	err = b.read(func(v *view, _ marks, frames []frame) error {
		if err := b.journal.overlay(v.changes, frames...); err != nil {
			return err
		}
		st, err = v.load()
		return err
	})
	return st, err
}

// Decisions implements [Store].
func (b *Bolt) Decisions(from uint64, slots, bytes int) (batches []log.Batch, err error) {
	err = b.read(func(v *view, m marks, frames []frame) error {
		defer readAhead(v.tree.Tx())()
		frames = slices.DeleteFunc(slices.Clone(frames), func(f frame) bool { return f.slots.last < from })
		read := make([]bool, len(frames))
		batches, err = collect(m, from, slots, bytes, func(slot uint64) (log.Batch, error) {
			// Once a frame is read, later ones are read again so that they prevail.
			again := false
			for i, f := range frames {
				if f.slots.holds(slot) && (again || !read[i]) {
					if err := b.journal.overlay(v.changes, f); err != nil {
						return log.Batch{}, err
					}
					read[i], again = true, true
				}
			}
			return v.decided(slot)
		})
		return err
	})
	if err != nil {
		err = fmt.Errorf("read slot %d: %w", max(from, 1)+uint64(len(batches)), err)
	}
	return batches, err
}

// Close implements [Store]. It folds the journal, unless a write has failed.
func (b *Bolt) Close() error {
	if b.closed.Swap(true) {
		return nil
	}
	t, err := b.settle()
	switch {
	case b.reported:
		err = nil
	case err == nil && !b.readOnly:
		if slices.ContainsFunc(t.frames, frame.holdsWrite) {
			err = b.checkpoint(nil, t.sequence, t.marks)
		}
		err = cmp.Or(err, b.checkFiles())
	}
	return errors.Join(err, b.release())
}

func (b *Bolt) release() error {
	b.copies.dropSpare()
	return b.closeFiles()
}
