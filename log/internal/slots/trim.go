package slots

import "github.com/heardof/heardof/log/internal/ledger"

// Trim lets go of the room that past slots have needed, for a replica that has fallen asleep.
// A map never shrinks by itself.
func (ss *Slots) Trim() {
	ss.spare = nil
	if len(ss.all) == 0 {
		ss.all = map[uint64]*slot{}
	}
	if len(ss.held) == 0 {
		ss.held, ss.spareHeld = nil, nil
	}
	if l := ss.lead; l != nil && len(l.known) == 0 && len(l.queue) == 0 {
		l.known, l.queue = map[ledger.ID]struct{}{}, nil
	}
}
