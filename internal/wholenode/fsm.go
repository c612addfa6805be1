package wholenode

import (
	"bytes"
	"encoding/binary"
	"io"
	"sync/atomic"
)

// snapshotPadding is the bytes of a snapshot for each command, so that one takes
// a while on a slow link.
const snapshotPadding = 200

// list is an FSM that appends each command and returns its position. It keeps
// only the end of the list, as the history has the rest and checks every step.
type list struct {
	// report is given the position and the command at each change.
	report func(uint64, command)
	// mishap, unless nil, runs at the start of each Apply.
	mishap atomic.Pointer[func()]
	length atomic.Uint64
	last   command
	result [8]byte
}

func encode(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func decode(b []byte) uint64 { return binary.BigEndian.Uint64(b) }

// Apply implements [rsm.FSM]. It overwrites its command and reuses its result's
// memory, as an FSM may.
func (l *list) Apply(_ uint64, cmd []byte) []byte {
	if mishap := l.mishap.Load(); mishap != nil {
		(*mishap)()
	}
	l.last = command(decode(cmd))
	clear(cmd)
	position := l.length.Add(1)
	l.report(position, l.last)
	return binary.BigEndian.AppendUint64(l.result[:0], position)
}

// Snapshot implements [rsm.FSM].
func (l *list) Snapshot() (io.WriterTo, error) {
	length := l.length.Load()
	state := append(encode(length), encode(uint64(l.last))...)
	return bytes.NewReader(append(state, make([]byte, length*snapshotPadding)...)), nil
}

// Restore implements [rsm.FSM].
func (l *list) Restore(r io.Reader) error {
	var state struct{ Length, Last uint64 }
	if err := binary.Read(r, binary.BigEndian, &state); err != nil {
		return err
	}
	l.length.Store(state.Length)
	if l.last = command(state.Last); state.Length > 0 {
		l.report(state.Length, l.last)
	}
	_, err := io.CopyN(io.Discard, r, int64(state.Length*snapshotPadding))
	return err
}
