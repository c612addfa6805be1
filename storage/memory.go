package storage

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// Memory is a Store for tests that lasts as long as its value does. It can be
// used again after Close, which is how a test restarts a node. The zero Memory
// is empty and ready.
type Memory struct {
	mu        sync.Mutex
	marks     marks
	identity  log.Identity
	promise   log.Promise
	snapshot  log.Snapshot
	decisions []rounds.Value // of the slots above marks.Compacted
	votes     map[uint64][]byte
	batches   map[uint64][]log.Batch
	files     map[[32]byte][]byte // the snapshots' contents, by Sum
}

// Load implements [Store].
func (m *Memory) Load() (log.Stored, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	st := log.Stored{
		Writes: m.marks.Writes, Identity: m.identity, Promise: m.promise, Snapshot: m.snapshot,
		Decided: m.marks.Decided, Retired: m.marks.Retired, Compacted: m.marks.Compacted,
	}
	for _, slot := range slices.Sorted(maps.Keys(m.votes)) {
		st.Votes = append(st.Votes, log.Vote{Slot: slot, Record: m.votes[slot]})
	}
	for _, slot := range slices.Sorted(maps.Keys(m.batches)) {
		if slot > st.Retired {
			st.Batches = append(st.Batches, m.batches[slot]...)
		}
	}
	return st, nil
}

// Write implements [Store].
func (m *Memory) Write(w *log.Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	next, err := m.marks.after(w)
	if err != nil {
		return err
	}
	if m.votes == nil {
		m.votes, m.batches = map[uint64][]byte{}, map[uint64][]log.Batch{}
	}
	if w.Identity != nil {
		m.identity = *w.Identity
	}
	if w.Promise != nil {
		m.promise = *w.Promise
	}
	if w.Snapshot != nil {
		m.snapshot = *w.Snapshot
	}
	if gone := next.Compacted - m.marks.Compacted; gone > 0 {
		m.decisions = m.decisions[min(gone, uint64(len(m.decisions))):]
		maps.DeleteFunc(m.batches, func(slot uint64, _ []log.Batch) bool { return slot <= next.Compacted })
		maps.DeleteFunc(m.votes, func(slot uint64, _ []byte) bool { return slot <= next.Compacted })
	}
	m.put(w, next)
	for slot := max(m.marks.Retired, next.Compacted); slot < next.Retired; slot++ {
		decided := m.decisions[slot-next.Compacted]
		delete(m.votes, slot+1)
		m.batches[slot+1] = slices.DeleteFunc(m.batches[slot+1], func(b log.Batch) bool { return b.Value != decided })
	}
	m.marks = next
	return nil
}

// put stores those of w's records that outlast it.
func (m *Memory) put(w *log.Write, next marks) {
	for _, b := range w.Batches {
		if b.Slot > next.Compacted {
			m.batches[b.Slot] = withBatch(m.batches[b.Slot], b)
		}
	}
	for _, v := range w.Votes {
		if v.Slot > next.Retired {
			m.votes[v.Slot] = v.Record
		}
	}
	for _, d := range w.Decisions {
		switch i := d.Slot - next.Compacted - 1; {
		case d.Slot <= next.Compacted:
		case i < uint64(len(m.decisions)):
			m.decisions[i] = d.Value
		default:
			m.decisions = append(m.decisions, d.Value)
		}
	}
}

// withBatch puts b among one slot's batches, which are in order of value.
func withBatch(batches []log.Batch, b log.Batch) []log.Batch {
	i, found := slices.BinarySearchFunc(batches, b.Value, compareBatch)
	if !found {
		return slices.Insert(batches, i, b)
	}
	batches[i] = b
	return batches
}

func compareBatch(b log.Batch, v rounds.Value) int { return b.Value.Compare(v) }

// Decisions implements [Store].
func (m *Memory) Decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return collect(m.marks, from, slots, bytes, func(slot uint64) (log.Batch, error) {
		v := m.decisions[slot-m.marks.Compacted-1]
		if v == (rounds.Value{}) {
			return log.Batch{Slot: slot}, nil
		}
		if i, found := slices.BinarySearchFunc(m.batches[slot], v, compareBatch); found {
			return m.batches[slot][i], nil
		}
		return log.Batch{}, fmt.Errorf("%w: the batch of slot %d is missing", ErrDamaged, slot)
	})
}

// Close implements [Store]. It keeps the contents, apart from snapshots that no
// Write has recorded.
func (m *Memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.files, func(sum [32]byte, _ []byte) bool { return sum != m.snapshot.Sum })
	return nil
}

// CreateSnapshot implements [Store].
func (m *Memory) CreateSnapshot(slot uint64, ledger []byte) (SnapshotWriter, error) {
	return &memoryWriter{store: m, snapshot: log.Snapshot{Slot: slot, Ledger: bytes.Clone(ledger)}}, nil
}

// OpenSnapshot implements [Store].
func (m *Memory) OpenSnapshot(s log.Snapshot) (SnapshotReader, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	contents, ok := m.files[s.Sum]
	if !ok || int64(len(contents)) != s.Size {
		return nil, fmt.Errorf("%s: %w: there is no such snapshot of %d bytes", snapshotName(s), ErrDamaged, s.Size)
	}
	return memoryReader{bytes.NewReader(contents)}, nil
}

// RemoveSnapshot implements [Store].
func (m *Memory) RemoveSnapshot(s log.Snapshot) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.files, s.Sum)
	return nil
}

type memoryReader struct{ *bytes.Reader }

func (memoryReader) Close() error { return nil }

type memoryWriter struct {
	store    *Memory // nil once the writer has ended
	snapshot log.Snapshot
	contents []byte
}

func (w *memoryWriter) Write(p []byte) (int, error) {
	if w.store == nil {
		return 0, errSnapshotEnded
	}
	w.contents = append(w.contents, p...)
	return len(p), nil
}

func (w *memoryWriter) Commit() (log.Snapshot, error) {
	m, s := w.store, w.snapshot
	if m == nil {
		return log.Snapshot{}, errSnapshotEnded
	}
	defer w.Abort()
	h := s.Hash()
	h.Write(w.contents)
	s.Size, s.Sum = int64(len(w.contents)), [32]byte(h.Sum(nil))
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files == nil {
		m.files = map[[32]byte][]byte{}
	}
	m.files[s.Sum] = w.contents
	return s, nil
}

func (w *memoryWriter) Abort() { w.store, w.contents = nil, nil }
