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
	foldAt int64
	// directAbove is the size beyond which writing twice costs more than the
	// database's extra syncs.
	directAbove int
}

var defaultTuning = tuning{ring: 16 << 20, foldAt: 2 << 20, directAbove: 768 << 10}

// maxBuffer is the largest buffer kept from one write for the next.
const maxBuffer = 2 << 20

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
	b.end, b.journaled, f.entries = f.end(), f.sequence, b.keep(data[frameHeaderSize:])
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tail = tail{sequence: f.sequence, marks: m, frames: append(b.tail.frames, f)}
	if int64(b.unfolded) >= b.tuning.foldAt || b.end-b.tail.frames[0].position >= b.journal.ring/2 {
		b.startFold()
	}
	return nil
}

// keep returns a copy of a frame's entries, which is valid until the frame has been folded and nobody reads it.
func (b *Bolt) keep(entries []byte) []byte {
	if b.unfolded += len(entries); len(entries) > cap(b.copies)-len(b.copies) {
		b.copies = b.spare.take(min(2*b.unfolded, int(b.journal.ring)))
	}
	b.copies = append(b.copies, entries...)
	return slices.Clip(b.copies[len(b.copies)-len(entries):])
}

// takeCopies returns the memory of the latest frames, for a fold of all frames to give to reuse.
func (b *Bolt) takeCopies() (copies []byte) {
	copies, b.copies, b.unfolded = b.copies, nil, 0
	return copies
}

// reuse offers the memory of frames that have left the tail to later ones. A reader that
// comes from now on does not get those frames, but an earlier one may still be at them.
func (b *Bolt) reuse(copies []byte) {
	if copies != nil && b.readers.Load() == 0 {
		b.spare.keep(copies)
	}
}

// startFold folds the frames in the background, unless a fold is under way or
// one has failed. The caller holds mu.
func (b *Bolt) startFold() {
	if b.folding || b.failed != nil {
		return
	}
	b.folding = true
	go func(t tail, copies []byte) {
		err := b.fold(t.frames, nil, t.sequence, t.sequence)
		b.mu.Lock()
		defer b.mu.Unlock()
		if err == nil {
			b.tail.frames = slices.Clone(b.tail.frames[len(t.frames):]) // so that nothing refers to the others
			b.reuse(copies)
		}
		b.folding, b.failed = false, cmp.Or(b.failed, err)
		b.folded.Broadcast()
	}(b.tail, b.takeCopies())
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
	b.tail = tail{sequence: sequence, marks: m}
	b.mu.Unlock()
	b.reuse(b.takeCopies())
	return b.append(b.emptyFrame(), noSlots, m)
}
