// Package recorder is a raft.FSM for tests, whose state is every command that it was given.
package recorder

import (
	"encoding/json"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// Entry is a raft.Log that can be compared.
type Entry struct {
	Index, Term      uint64
	Data, Extensions string
	AppendedAt       time.Time
}

// FSM is safe for concurrent use. The zero value is empty.
type FSM struct {
	mu      sync.Mutex
	entries []Entry
}

// Entries returns the state.
func (f *FSM) Entries() []Entry {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.entries)
}

// Apply implements raft.FSM. It returns l itself.
func (f *FSM) Apply(l *raft.Log) any {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.entries = append(f.entries, Entry{l.Index, l.Term, string(l.Data), string(l.Extensions), l.AppendedAt.UTC()})
	return l
}

// Snapshot implements raft.FSM.
func (f *FSM) Snapshot() (raft.FSMSnapshot, error) { return snapshot(f.Entries()), nil }

// Restore implements raft.FSM.
func (f *FSM) Restore(r io.ReadCloser) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.entries = nil
	if err := json.NewDecoder(r).Decode(&f.entries); err != nil {
		return err
	}
	return r.Close()
}

type snapshot []Entry

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if err := json.NewEncoder(sink).Encode(s); err != nil {
		return err
	}
	return sink.Close()
}

func (snapshot) Release() {}
