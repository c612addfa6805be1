package adapter

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/hashicorp/raft"
)

// maxNotes bounds the notes in a snapshot.
const maxNotes = 1 << 20

// Notes are what leaders have said of the cluster through the log. They are part of
// the replicated state, and snapshots hold them as JSON.
type Notes struct {
	// Leader is the Data of the last raft.LogNoop that had any: its sender's ID.
	Leader string
	// Cluster is the Extensions of the last raft.LogConfiguration that had any, which the
	// FSM is not shown. Index and Servers are of the same log. Servers must not be changed.
	Cluster string
	Index   uint64
	Servers []raft.Server
}

func (n *Notes) empty() bool { return n.Leader == "" && n.Cluster == "" }

// take reports whether a log has a note.
func (n *Notes) take(l *raft.Log) bool {
	switch {
	case l.Type == raft.LogNoop && l.Data != nil:
		n.Leader = string(l.Data)
	case l.Type == raft.LogConfiguration && l.Extensions != nil:
		n.Cluster, n.Index, n.Servers = string(l.Extensions), l.Index, raft.DecodeConfiguration(l.Data).Servers
		l.Extensions = nil
	default:
		return false
	}
	return true
}

func (n *Notes) write(w io.Writer) error {
	text, err := json.Marshal(n)
	if err == nil {
		_, err = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...))
	}
	return err
}

func (n *Notes) read(r io.Reader) error {
	var length uint32
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(r, int64(min(length, maxNotes))))
	if err != nil {
		return err
	}
	return json.Unmarshal(text, n)
}

// Notes returns the latest. Like the methods below, it is safe for concurrent use.
func (a *Adapter) Notes() Notes {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.notes
}

// Noted gets a token when the Notes may have changed.
func (a *Adapter) Noted() <-chan struct{} { return a.noted }

func (a *Adapter) note(notes Notes) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.notes = notes
	select {
	case a.noted <- struct{}{}:
	default:
	}
}

// Fence returns that of the last command which had one.
func (a *Adapter) Fence() uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.at.Fence
}

// LastSnapshot returns the index and term of the last snapshot that was written or restored.
func (a *Adapter) LastSnapshot() (index, term uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.snapshot.Index, a.snapshot.Term
}

func (a *Adapter) snapshotAt(at position) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.snapshot = at
}

// SkipRestore says whether to keep from the FSM the snapshots that it has written itself,
// as raft's NoSnapshotRestoreOnStart does.
func (a *Adapter) SkipRestore(skip bool) { a.skipRestore.Store(skip) }

// ReadMeta reads a node's snapshot up to what Persist wrote. It leaves the Size zero.
func ReadMeta(r io.Reader) (*raft.SnapshotMeta, error) {
	h, notes, err := readHeader(r)
	if err != nil {
		return nil, err
	}
	if h.Form != formState && h.Form != formNotesAndState {
		return nil, fmt.Errorf("the snapshot has form %d, and was not written by the FSM", h.Form)
	}
	return &raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: snapshotID(h.At), Index: h.At.Index, Term: h.At.Term,
		Configuration: raft.Configuration{Servers: notes.Servers}, ConfigurationIndex: notes.Index,
	}, nil
}

func snapshotID(at position) string {
	return fmt.Sprintf("%d-%d-%d", at.Term, at.Index, time.Now().UnixMilli())
}
