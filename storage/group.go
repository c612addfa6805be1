package storage

import (
	"errors"
	"fmt"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable/datadir"
	"github.com/heardof/heardof/log"
)

// Group is the [Store] of one group in a [Shared]. It holds no goroutine, buffer or descriptor.
type Group struct {
	snapshotFiles
	shared *Shared
	member *member

	// Shared.mu guards these two.
	writing, closing bool

	// These belong to the holder of the group's request.
	write log.Write
	after marks // as write leaves them
}

var errOverlappingWrite = errors.New("a write began before the group's previous one had ended")

// Group opens the store of the named group, which is empty if the name is new.
// It writes nothing, and removes the group's snapshots other than the recorded one.
// A name has 1 to 255 bytes.
//
// While the name is open, the error matches ErrLocked. If Load would fail, Group
// does, with an error that matches ErrDamaged.
func (s *Shared) Group(name string) (_ *Group, err error) {
	if err := s.reserve(name); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.letGo(name)
		}
	}()
	s.mu.Lock()
	m := s.names[name]
	if m == nil && len(s.names) < maxGroups {
		m = s.list(s.newNumber(), unlisted, name)
	}
	s.mu.Unlock()
	if m == nil {
		return nil, fmt.Errorf("group %q: the store already has %d groups, which is its limit", name, maxGroups)
	}
	g := &Group{shared: s, member: m}
	g.readOnly = s.readOnly
	g.dir, g.prefix, g.disk = s.dir, datadir.GroupPrefix(uint64(m.number)), groupDisk{s.disk, g}
	stored, err := g.Load()
	if err != nil {
		return nil, err
	}
	// A failed write may have reached the disk and recorded another snapshot, but then reserve has refused.
	if err := s.sweepGroup(m, filepath.Base(g.path(stored.Snapshot))); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	m.marks = marks{stored.Writes, stored.Snapshot.Slot, stored.Decided, stored.Retired, stored.Compacted}
	if stored.Compacted > 0 { // an earlier process may have left some
		s.noteUntrimmed(m)
	}
	s.open[name] = g
	s.ended.Broadcast() // Shared.Close may be waiting to close it
	return g, nil
}

// Begin is Write without the wait: it never blocks on the disk, and calls done
// with the result. A group has one write at a time, so the next may begin once
// done has been called, or in it. Begin copies *w, but the caller must not change
// what w's fields refer to until then.
//
// done must not block, as it runs on the goroutine that writes for all groups.
// Only if the group is closed or still has a write does it run before Begin returns.
func (g *Group) Begin(w *log.Write, done func(error)) {
	s, r := g.shared, request{group: g, done: done, size: leastSize(w)}
	var refusal error
	s.mu.Lock()
	switch {
	case g.closing || s.closed:
		refusal = fmt.Errorf("%s: %w", s.dir, errClosed)
	case s.readOnly:
		refusal = errReadOnly
	case g.writing:
		refusal = errOverlappingWrite
	default:
		g.writing, g.write, r.err = true, *w, g.member.damage
		s.submit(r)
	}
	s.mu.Unlock()
	if refusal != nil {
		done(refusal)
	}
}

// Write implements [Store]. It keeps nothing of w.
func (g *Group) Write(w *log.Write) error {
	result := make(chan error, 1)
	g.Begin(w, func(err error) { result <- err })
	return <-result
}

// read gives f the group's records, its marks, and the writes that the database
// lacks. It does not call f for a group that has never written.
func (g *Group) read(f func(v *view, m marks, writes []pending) error) error {
	s, m := g.shared, g.member
	s.mu.Lock()
	held, writes, latest, err := m.held, m.pending, m.marks, m.damage
	if g.closing {
		err = fmt.Errorf("%s: %w", s.dir, errClosed)
	}
	s.mu.Unlock()
	if err == nil && (held > 0 || len(writes) > 0) {
		err = s.database.transactMapped(false, func(tx *bbolt.Tx) error {
			s.residence.note(&s.database)
			v, err := groupView(tx.Bucket(groupsBucket), m.number, held)
			if err != nil {
				return err
			}
			folded := v.head.Sequence - held
			if folded > uint64(len(writes)) {
				if latest, err = v.marks(); err != nil {
					return err
				}
			}
			return f(v, latest, writes[min(folded, uint64(len(writes))):])
		})
	}
	if err != nil {
		return fmt.Errorf("group %q: %w", m.name, err)
	}
	return nil
}

// Load implements [Store].
func (g *Group) Load() (st log.Stored, err error) {
	err = g.read(func(v *view, _ marks, writes []pending) error {
		if err := v.overlay(writes, allSlots); err != nil {
			return err
		}
		st, err = v.load()
		return err
	})
	return st, err
}

// overlay lays those writes over the view that may have records of slots.
func (v *view) overlay(writes []pending, slots span) error {
	for _, w := range writes {
		if w.slots.first <= slots.last && slots.first <= w.slots.last {
			if err := v.changes.add(w.entries); err != nil {
				return err
			}
		}
	}
	return nil
}

const (
	// overlaySlots is for how many slots Decisions goes through the pending writes at once.
	overlaySlots = 256
	// releaseAbove is the size of a read after which its pages leave resident memory at once.
	releaseAbove = 64 << 10
)

// Decisions implements [Store].
func (g *Group) Decisions(from uint64, slots, bytes int) (batches []log.Batch, err error) {
	size := 0
	err = g.read(func(v *view, m marks, writes []pending) error {
		if v.tree.Bucket != nil {
			defer readAhead(v.tree.Tx())()
		}
		covered := noSlots
		batches, err = collect(m, from, slots, bytes, func(slot uint64) (log.Batch, error) {
			if !covered.holds(slot) {
				covered = span{slot, slot + min(uint64(min(slots, overlaySlots)-1), m.Decided-slot)}
				if err := v.overlay(writes, covered); err != nil {
					return log.Batch{}, err
				}
			}
			b, err := v.decided(slot)
			size += entryOverhead + len(b.Data)
			return b, err
		})
		return err
	})
	if size > releaseAbove {
		g.shared.database.release()
	}
	if err != nil {
		err = fmt.Errorf("read slot %d: %w", max(from, 1)+uint64(len(batches)), err)
	}
	return batches, err
}

// Close implements [Store]. It waits for a write that has begun, and lets go of the name.
func (g *Group) Close() (err error) {
	s, m := g.shared, g.member
	s.mu.Lock()
	again := g.closing
	for g.closing = true; g.writing; {
		s.ended.Wait()
	}
	// After a failure, the disk may have a first write that the catalog lacks.
	forgotten := m.state == unlisted && s.failed == nil
	s.mu.Unlock()
	if again {
		return nil
	}
	m.filesMu.Lock()
	g.closed.Store(true)
	m.filesMu.Unlock()
	if forgotten {
		err = s.sweepGroup(m, "")
	}
	s.letGo(m.name)
	return err
}
