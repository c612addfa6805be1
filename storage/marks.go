package storage

import (
	"fmt"

	"github.com/heardof/heardof/log"
)

// marks say how far the log reaches, so that a lost record shows as damage and
// not as a shorter log. They are stored by field position.
type marks struct{ Writes, Snapshot, Decided, Retired, Compacted uint64 }

// after returns the marks as w leaves them, or the rule of log.Write that w breaks.
func (m marks) after(w *log.Write) (marks, error) {
	m.Writes, m.Retired, m.Compacted = w.Number, max(m.Retired, w.Retired), max(m.Compacted, w.Compacted)
	if w.Snapshot != nil {
		m.Snapshot = w.Snapshot.Slot
	}
	if m.Snapshot > m.Decided {
		if m.Compacted < m.Snapshot {
			return m, fmt.Errorf("the snapshot of slot %d skips undecided slots, but the write compacts only to slot %d", m.Snapshot, m.Compacted)
		}
		m.Decided = m.Snapshot
	}
	for i, d := range w.Decisions {
		due := m.Decided + 1
		if i > 0 {
			due = w.Decisions[i-1].Slot + 1
		}
		if d.Slot == 0 || d.Slot > due || (i > 0 && d.Slot != due) {
			return m, fmt.Errorf("the decision of slot %d came where that of slot %d was due", d.Slot, due)
		}
		m.Decided = max(m.Decided, d.Slot)
	}
	switch {
	case m.Retired > m.Decided:
		return m, fmt.Errorf("slot %d cannot retire before it is decided", m.Retired)
	case m.Compacted > m.Retired:
		return m, fmt.Errorf("slot %d cannot be compacted before it retires", m.Compacted)
	case m.Compacted > m.Snapshot:
		return m, fmt.Errorf("slot %d cannot be compacted while the snapshot ends at slot %d", m.Compacted, m.Snapshot)
	}
	return m, nil
}
