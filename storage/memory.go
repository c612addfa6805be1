package storage

import (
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
	identity  log.Identity
	promise   log.Promise
	retired   uint64
	decisions []rounds.Value // of slot 1 and on
	votes     map[uint64][]byte
	batches   map[uint64][]log.Batch
}

// Load implements [Store].
func (m *Memory) Load() (log.Stored, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	st := log.Stored{Identity: m.identity, Promise: m.promise, Decided: uint64(len(m.decisions)), Retired: m.retired}
	for _, slot := range slices.Sorted(maps.Keys(m.votes)) {
		st.Votes = append(st.Votes, log.Vote{Slot: slot, Record: m.votes[slot]})
	}
	for _, slot := range slices.Sorted(maps.Keys(m.batches)) {
		if slot > m.retired {
			st.Batches = append(st.Batches, m.batches[slot]...)
		}
	}
	return st, nil
}

// Write implements [Store].
func (m *Memory) Write(w *log.Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := checkOrder(w, uint64(len(m.decisions))); err != nil {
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
	for _, b := range w.Batches {
		i, found := slices.BinarySearchFunc(m.batches[b.Slot], b.Value, compareBatch)
		if !found {
			m.batches[b.Slot] = slices.Insert(m.batches[b.Slot], i, b)
		}
	}
	for _, v := range w.Votes {
		m.votes[v.Slot] = v.Record
	}
	for _, d := range w.Decisions {
		m.decisions = append(m.decisions, d.Value)
	}
	for ; m.retired < w.Retired; m.retired++ {
		slot, decided := m.retired+1, m.decisions[m.retired]
		delete(m.votes, slot)
		m.batches[slot] = slices.DeleteFunc(m.batches[slot], func(b log.Batch) bool { return b.Value != decided })
	}
	return nil
}

func compareBatch(b log.Batch, v rounds.Value) int { return b.Value.Compare(v) }

// Decisions implements [Store].
func (m *Memory) Decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return collect(from, uint64(len(m.decisions)), slots, bytes, func(slot uint64) (log.Batch, error) {
		v := m.decisions[slot-1]
		if i, found := slices.BinarySearchFunc(m.batches[slot], v, compareBatch); found {
			return m.batches[slot][i], nil
		}
		if v != (rounds.Value{}) {
			return log.Batch{}, fmt.Errorf("%w: the batch of slot %d is missing", ErrDamaged, slot)
		}
		return log.Batch{Slot: slot}, nil
	})
}

// Close implements [Store]. It keeps the contents.
func (m *Memory) Close() error { return nil }
