package storage

import (
	"encoding/binary"
	"fmt"

	"github.com/heardof/heardof/log"
)

// marks say how far the log reaches, so that a lost record shows as damage and
// not as a shorter log.
type marks struct{ Writes, Snapshot, Decided, Retired, Compacted uint64 }

const marksSize = 5 * 8

func (m marks) append(dst []byte) []byte {
	for _, mark := range [...]uint64{m.Writes, m.Snapshot, m.Decided, m.Retired, m.Compacted} {
		dst = binary.BigEndian.AppendUint64(dst, mark)
	}
	return dst
}

func parseMarks(data []byte) (m marks, _ error) {
	if len(data) != marksSize {
		return m, fmt.Errorf("%w: it has %d bytes", ErrDamaged, len(data))
	}
	_, err := binary.Decode(data, binary.BigEndian, &m)
	return m, err
}

// after returns the marks as w leaves them, or the rule of log.Write that w breaks.
func (m marks) after(w *log.Write) (marks, error) {
	m.Writes, m.Retired, m.Compacted = w.Number, max(m.Retired, w.Retired), max(m.Compacted, w.Compacted)
	if w.Snapshot != nil {
		m.Snapshot = w.Snapshot.Slot
	}
	m.Decided = max(m.Decided, min(m.Snapshot, m.Compacted))
	for _, d := range w.Decisions {
		if d.Slot == 0 || d.Slot > m.Decided+1 {
			return m, fmt.Errorf("the decision of slot %d came where that of slot %d was due", d.Slot, m.Decided+1)
		}
		m.Decided = max(m.Decided, d.Slot)
	}
	switch {
	case m.Snapshot > m.Decided:
		return m, fmt.Errorf("the snapshot of slot %d skips undecided slots, but the write compacts only to slot %d", m.Snapshot, m.Compacted)
	case m.Retired > m.Decided:
		return m, fmt.Errorf("slot %d cannot retire before it is decided", m.Retired)
	case m.Compacted > m.Retired:
		return m, fmt.Errorf("slot %d cannot be compacted before it retires", m.Compacted)
	case m.Compacted > m.Snapshot:
		return m, fmt.Errorf("slot %d cannot be compacted while the snapshot ends at slot %d", m.Compacted, m.Snapshot)
	}
	return m, nil
}
