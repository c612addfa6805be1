package catchup

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// Mending is the state of a replica that cannot read all that it had decided.
// It learns those slots again, from its own store where it can and from peers
// where it cannot, and writes them over the damage.
//
// Its votes are intact but wait until it is back where it was. Until then it
// takes no part and answers no read, so the gap never passes for an open slot.
type Mending struct {
	stored  wire.Stored
	loading bool
	bad     uint64 // its own store cannot give this slot
}

// Mend begins mending a store whose decision of slot bad cannot be read.
func Mend(stored wire.Stored, bad uint64) *Mending { return &Mending{stored: stored, bad: bad} }

// Stored returns what the store held at the start, which the caller must not change.
func (m *Mending) Stored() *wire.Stored { return &m.stored }

// Next returns the next read from the replica's own store, if one may help.
func (m *Mending) Next(self members.Member, decided, compacted uint64) (effect.Load, bool) {
	next := decided + 1
	if m.loading || next == m.bad || next <= compacted {
		return effect.Load{}, false
	}
	m.loading = true
	return effect.Load{For: self, From: next, Slots: members.Window, Bytes: AnswerBytes}, true
}

// Loaded notes how many decisions that read has given.
func (m *Mending) Loaded(l effect.Load, decisions int) {
	if m.loading = false; decisions == 0 {
		m.bad = l.From
	}
}
