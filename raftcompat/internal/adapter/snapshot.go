package adapter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/hashicorp/raft"
)

const (
	snapshotMagic   = "\x89HORSNP"
	snapshotVersion = 1
)

// snapshotHeader opens every snapshot. docs/formats.md has the layout.
type snapshotHeader struct {
	Magic   [len(snapshotMagic)]byte
	Version byte
	Form    form
	At      position
}

// form says what follows the header.
type form byte

const (
	formState         form = iota // what Persist wrote, to the end
	formStateAndTail              // a length, that much of what Persist wrote, and a tail
	formTail                      // a tail that begins at the start of raft's log
	formNotesAndState             // a length, that much of Notes, and what Persist wrote
)

func writeHeader(w io.Writer, f form, at position) error {
	return binary.Write(w, binary.BigEndian, snapshotHeader{[len(snapshotMagic)]byte([]byte(snapshotMagic)), snapshotVersion, f, at})
}

// Snapshot implements rsm.FSM.
func (a *Adapter) Snapshot() (io.WriterTo, error) {
	snapshot, err := a.fsm.Snapshot()
	if err != nil {
		return nil, err
	}
	if snapshot == nil {
		return nil, errors.New("it returned neither a snapshot nor an error")
	}
	return &view{a, snapshot, a.at, a.notes}, nil
}

type view struct {
	adapter  *Adapter
	snapshot raft.FSMSnapshot
	at       position
	notes    Notes
}

// WriteTo implements io.WriterTo. The node calls it exactly once, even for a snapshot
// that it has given up or has no file for, so Release is always called.
func (v *view) WriteTo(w io.Writer) (int64, error) {
	defer v.snapshot.Release()
	s := &sink{w: w, id: snapshotID(v.at)}
	err := v.writeStart(s)
	if err == nil {
		err = v.snapshot.Persist(s)
	}
	written, err := s.finish(err)
	if err == nil {
		v.adapter.snapshotAt(v.at)
	}
	return written, err
}

func (v *view) writeStart(w io.Writer) error {
	if v.notes.empty() {
		return writeHeader(w, formState, v.at)
	}
	return errors.Join(writeHeader(w, formNotesAndState, v.at), v.notes.write(w))
}

var (
	errCancelled  = errors.New("the FSM cancelled its snapshot")
	errSinkClosed = errors.New("the snapshot's sink is closed")
)

// sink is a raft.SnapshotSink. As in raft, the first of Close and Cancel counts, and
// Persist need call neither.
type sink struct {
	id string

	mu      sync.Mutex
	w       io.Writer // nil once closed or cancelled
	written int64
	failed  error
}

// ID implements raft.SnapshotSink.
func (s *sink) ID() string { return s.id }

// Write implements raft.SnapshotSink.
func (s *sink) Write(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed != nil {
		return 0, s.failed
	}
	if s.w == nil {
		// Close came too early, so what has been written is not the whole state.
		if len(p) > 0 {
			s.failed = errSinkClosed
		}
		return 0, s.failed
	}
	n, s.failed = s.w.Write(p)
	s.written += int64(n)
	return n, s.failed
}

// Close implements raft.SnapshotSink.
func (s *sink) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.w == nil {
		return nil
	}
	s.w = nil
	return s.failed
}

// Cancel implements raft.SnapshotSink.
func (s *sink) Cancel() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.w != nil && s.failed == nil {
		s.failed = errCancelled
	}
	s.w = nil
	return nil
}

// finish fails a snapshot that is not whole even if Persist has reported no error.
// Otherwise the node would drop its log for part of a state.
func (s *sink) finish(persistErr error) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.w = nil; persistErr != nil {
		return s.written, persistErr
	}
	return s.written, s.failed
}

func readHeader(r io.Reader) (h snapshotHeader, notes Notes, err error) {
	switch err = binary.Read(r, binary.BigEndian, &h); {
	case err != nil:
		err = fmt.Errorf("the header of raftcompat's snapshot: %w", err)
	case string(h.Magic[:]) != snapshotMagic:
		err = errors.New("the snapshot was written by neither raftcompat nor raftimport")
	case h.Version > snapshotVersion:
		err = newer("snapshot", h.Version, snapshotVersion)
	case h.Form > formNotesAndState:
		err = fmt.Errorf("the snapshot has the unknown form %d", h.Form)
	case h.Form == formNotesAndState:
		if err = notes.read(r); err != nil {
			err = fmt.Errorf("the notes in raftcompat's snapshot: %w", err)
		}
	}
	return h, notes, err
}

// Restore implements rsm.FSM.
func (a *Adapter) Restore(r io.Reader) error {
	h, notes, err := readHeader(r)
	switch {
	case err != nil:
	case h.Form == formStateAndTail || h.Form == formTail:
		err = a.restoreImport(r, h.Form)
	case a.skipRestore.Load():
		a.used = true
	default:
		err = a.restoreState(r)
	}
	if err == nil {
		a.moveTo(h.At)
		a.snapshotAt(h.At)
		a.note(notes)
	}
	return err
}

func (a *Adapter) restoreState(r io.Reader) error {
	a.used = true
	return a.fsm.Restore(io.NopCloser(r))
}
