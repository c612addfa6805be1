package slots

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// A replica learns a decision from its own instance, from its peers, or from its store.

func (ss *Slots) decide(s *slot, v rounds.Value) {
	if s.decision.Valid && s.decision.Value != v {
		ss.out.Fail(fmt.Errorf("slot %d was decided twice, as %s and as %s", s.number, s.decision.Value, v))
		return
	}
	s.decision = rounds.Some(v)
	s.pin(v)
	ss.touch(s.number)
}

// claim is a peer's word for a slot's decision.
type claim struct {
	from  members.Member
	value rounds.Value
}

// OnDecided takes a decision once more peers have told of it than can be corrupted.
// It reports whether m was of use.
func (ss *Slots) OnDecided(from members.Member, m *wire.Message, corruptions int) bool {
	valueOnly := m.Round == 1
	if m.Slot <= ss.decided || !ss.inWindow(m.Slot) || (!valueOnly && !ledger.Genuine(m.Value, m.Data)) {
		return false
	}
	s := ss.slot(m.Slot)
	s.claims = slices.DeleteFunc(s.claims, func(c claim) bool { return c.from == from })
	s.claims = append(s.claims, claim{from, m.Value})
	witnesses := 0
	for _, c := range s.claims {
		if c.value == m.Value {
			witnesses++
		}
	}
	if !valueOnly {
		s.add(m.Value, m.Data)
	}
	if witnesses > corruptions && (m.Value == rounds.Value{} || s.batch(m.Value) != nil) {
		ss.decide(s, m.Value)
	}
	return true
}

// Relearn takes decisions that the replica has read from its own store.
func (ss *Slots) Relearn(decisions []wire.Batch) {
	for _, d := range decisions {
		if d.Slot > ss.decided {
			s := ss.slot(d.Slot)
			s.add(d.Value, d.Data)
			ss.decide(s, d.Value)
		}
	}
}

// Decision returns that of a slot which is committed and not yet forgotten.
func (ss *Slots) Decision(n uint64) wire.Batch {
	s := ss.all[n]
	return wire.Batch{Slot: n, Value: s.decision.Value, Data: s.data(s.decision.Value)}
}
