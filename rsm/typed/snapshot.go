package typed

import (
	"encoding/binary"
	"fmt"
	"io"
)

var magic = [5]byte{'t', 'y', 'p', 'e', 'd'}

const snapshotVersion = 1

// header comes before the FSM's own snapshot, in big-endian. A node checks that
// a durable FSM is at a snapshot's last command after Restore, and the FSM alone
// cannot know of a command that was passed over.
type header struct {
	Magic   [5]byte
	Version uint8
	Passed  uint64
	// Held is a durable FSM's own index, or else zero.
	Held uint64
}

type view struct {
	header header
	state  io.WriterTo
}

// Snapshot implements rsm.FSM.
func (m *machine[C, R]) Snapshot() (io.WriterTo, error) {
	v := &view{header: header{Magic: magic, Version: snapshotVersion, Passed: m.passed}}
	if m.durable != nil {
		v.header.Held = m.durable.AppliedIndex()
	}
	var err error
	if v.state, err = m.fsm.Snapshot(); err != nil {
		return nil, err
	}
	return v, nil
}

// WriteTo calls the FSM's even if w has failed, since that is where the FSM lets
// go of its view.
func (v *view) WriteTo(w io.Writer) (int64, error) {
	if err := binary.Write(w, binary.BigEndian, &v.header); err != nil {
		_, _ = v.state.WriteTo(failedWriter{err})
		return 0, err
	}
	n, err := v.state.WriteTo(w)
	return n + int64(binary.Size(&v.header)), err
}

type failedWriter struct{ err error }

func (w failedWriter) Write([]byte) (int, error) { return 0, w.err }

// Restore implements rsm.FSM.
func (m *machine[C, R]) Restore(r io.Reader) error {
	var h header
	switch err := binary.Read(r, binary.BigEndian, &h); {
	case err != nil:
		return fmt.Errorf("the header of a typed FSM's snapshot: %w", err)
	case h.Magic != magic:
		return fmt.Errorf("the snapshot is not of a typed FSM: it begins with %q", h.Magic[:])
	case h.Version != snapshotVersion:
		return fmt.Errorf("the typed FSM's snapshot has format version %d, and this release reads %d", h.Version, snapshotVersion)
	}
	// After a restart, the FSM may lack nothing but commands that were passed over.
	if current := h.Passed != 0 && h.Held != 0 && m.durable != nil && m.durable.AppliedIndex() == h.Held; !current {
		if err := m.fsm.Restore(r); err != nil {
			return err
		}
	}
	m.passed = h.Passed
	return nil
}
