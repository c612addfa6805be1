package storage

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
)

// tuning holds the journal's sizes, in bytes.
type tuning struct {
	ring int64 // of a new journal
	// foldAt is how much has been written when a fold starts, unless half the ring is in use sooner.
	// A lone store counts the bytes of frames, and a host the part of the ring that they span.
	foldAt int64
	// directAbove is the size beyond which writing twice costs more than the
	// database's extra syncs.
	directAbove int
}

var defaultTuning = tuning{ring: 16 << 20, foldAt: 2 << 20, directAbove: 768 << 10}

// maxBuffer is the largest buffer kept from one write for the next.
const maxBuffer = 2 << 20

// checkEvery is after how many large writes the files are checked, as they start no background fold.
const checkEvery = 64

// Write implements [Store]. It keeps nothing of w.
func (b *Bolt) Write(w *log.Write) error {
	if err := b.writable(); err != nil {
		return err
	}
	b.mu.Lock()
	t, failed := b.tail, b.failed
	b.mu.Unlock()
	if failed != nil {
		b.reported = true
		return fmt.Errorf("an earlier write failed: %w", failed)
	}
	m, err := t.marks.after(w)
	if err != nil {
		return err
	}
	data, err := appendWrite(b.emptyFrame(), w, m)
	if err != nil {
		return err
	}
	if w.Protocol > firstVersion && !b.raised {
		b.raised, err = true, b.raise()
	}
	switch {
	case err != nil:
	case len(data) > min(b.tuning.directAbove, int(b.journal.maxFrame())):
		err = b.checkpoint(data[frameHeaderSize:], t.sequence+1, m)
		if b.large++; err == nil && b.large%checkEvery == 0 {
			err = b.checkFiles()
		}
	default:
		data = slices.Grow(data, padded(len(data))-len(data))
		err = b.append(data, spanOf(w), m)
	}
	if cap(data) <= maxBuffer {
		b.buffer = data
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failed = cmp.Or(b.failed, err)
	b.reported = b.failed != nil
	return b.failed
}

func (b *Bolt) emptyFrame() []byte {
	b.buffer = slices.Grow(b.buffer[:0], blockSize)
	return b.buffer[:frameHeaderSize]
}

// append makes the next frame durable, after which the marks are m.
func (b *Bolt) append(data []byte, slots span, m marks) error {
	f := frame{position: b.journal.place(b.end, len(data)), size: len(data), slots: slots}
	b.mu.Lock()
	for b.failed == nil && len(b.tail.frames) > 0 && f.end()-b.tail.frames[0].position > b.journal.ring {
		b.startFold()
		b.folded.Wait()
	}
	failed := b.failed
	f.sequence = b.tail.sequence + 1
	b.mu.Unlock()
	if failed != nil {
		return failed
	}
	if err := b.journal.write(f, data); err != nil {
		return err
	}
	b.end, b.journaled = f.end(), f.sequence
	f.entries, f.sum = b.copies.add(f.sequence, data[frameHeaderSize:]), entriesSum(data)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tail = tail{sequence: f.sequence, marks: m, frames: append(b.tail.frames, f)}
	b.unfolded += int64(f.size)
	b.foldIfDue()
	return nil
}

// foldIfDue is called with mu held.
func (b *Bolt) foldIfDue() {
	if len(b.tail.frames) > 0 && (b.unfolded >= b.tuning.foldAt || b.tail.end()-b.tail.frames[0].position >= b.journal.ring/2) {
		b.startFold()
	}
}

// forgetCopies follows the folding of the frames up to a sequence number, once they have left the
// tail. A reader that comes from then on does not get them, but an earlier one may still be at them.
func (b *Bolt) forgetCopies(sequence uint64) { b.copies.forget(sequence, b.readers.Load() == 0) }

// startFold folds the frames in the background, unless a fold is under way or
// one has failed. The caller holds mu.
func (b *Bolt) startFold() {
	if b.folding || b.failed != nil {
		return
	}
	b.folding, b.unfolded = true, 0
	go func(t tail) {
		err := b.fold(t.frames, nil, t.sequence, t.sequence)
		if err == nil {
			err = b.checkFiles()
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		if err == nil {
			b.tail.frames = slices.Clone(b.tail.frames[len(t.frames):]) // so that nothing refers to the others
			b.forgetCopies(t.sequence)
		}
		b.folding, b.failed = false, cmp.Or(b.failed, err)
		b.foldIfDue()
		b.folded.Broadcast()
	}(b.tail)
}

// fold commits frames and then entries. One runs at a time.
func (b *Bolt) fold(frames []frame, entries []byte, sequence, journaled uint64) error {
	c := make(changes, 3*len(frames))
	if err := cmp.Or(b.journal.overlay(c, frames...), c.add(entries)); err != nil {
		return err
	}
	return b.database.fold(c, sequence, journaled)
}

// settle waits for the background fold.
func (b *Bolt) settle() (tail, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.folding {
		b.folded.Wait()
	}
	return b.tail, b.failed
}

// checkpoint commits the frames and then entries, as the writes up to sequence.
//
// bbolt silently falls back to its previous commit if the newest meta page is
// damaged. An empty frame follows the commit, so that this would leave a gap
// which recovery sees.
func (b *Bolt) checkpoint(entries []byte, sequence uint64, m marks) error {
	t, err := b.settle()
	if err != nil {
		return err
	}
	if err := b.fold(t.frames, entries, sequence, b.journaled); err != nil {
		return err
	}
	b.mu.Lock()
	b.tail, b.unfolded = tail{sequence: sequence, marks: m}, 0
	b.mu.Unlock()
	b.forgetCopies(sequence)
	return b.append(b.emptyFrame(), noSlots, m)
}
