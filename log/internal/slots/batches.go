package slots

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Algorithms agree on digests. A batch travels once, from its proposer, and a
// message that names it counts as heard only where the batch is. So whoever
// votes for a value, or decides it, holds the commands that it stands for.

const (
	// maxLoose bounds a slot's batches that nothing heard has named yet.
	maxLoose = 4
	// maxParked bounds a slot's messages from one peer that wait for a batch.
	maxParked = 4
)

type heldBatch struct {
	value  rounds.Value
	data   []byte
	stored bool // it is in a Write
	pinned bool // the instance may vote for it
}

func (s *slot) batch(v rounds.Value) *heldBatch {
	for i := range s.batches {
		if s.batches[i].value == v {
			return &s.batches[i]
		}
	}
	return nil
}

// data returns the batch of v. It is nil for the no-op.
func (s *slot) data(v rounds.Value) []byte {
	if b := s.batch(v); b != nil {
		return b.data
	}
	return nil
}

// missing returns the first of some values whose batch is not held.
func (s *slot) missing(values []rounds.Value) (rounds.Value, bool) {
	for _, v := range values {
		if s.batch(v) == nil {
			return v, true
		}
	}
	return rounds.Value{}, false
}

// add holds a batch. If too many are held that nothing has named, the oldest of those goes.
func (s *slot) add(v rounds.Value, data []byte) {
	if len(data) == 0 || s.batch(v) != nil {
		return
	}
	loose, oldest := 0, 0
	for i, b := range slices.Backward(s.batches) {
		if !b.pinned {
			loose, oldest = loose+1, i
		}
	}
	if loose >= maxLoose {
		s.batches = slices.Delete(s.batches, oldest, oldest+1)
	}
	s.batches = append(s.batches, heldBatch{value: v, data: data})
}

// pin keeps a batch from being dropped.
func (s *slot) pin(v rounds.Value) {
	if b := s.batch(v); b != nil {
		b.pinned = true
	}
}

// keepOnly lets go of what earlier phases brought, apart from the given values
// and the decision.
func (s *slot) keepOnly(values []rounds.Value) {
	s.parked = nil
	for i := range s.batches {
		b := &s.batches[i]
		b.pinned = slices.Contains(values, b.value) || s.decision == rounds.Some(b.value)
	}
}

// storeBatch puts a batch in the next write, unless an earlier one has it.
func (ss *Slots) storeBatch(s *slot, v rounds.Value) {
	b := s.batch(v)
	if b == nil {
		ss.out.Fail(fmt.Errorf("slot %d names batch %s, which this replica does not hold", s.number, v))
		return
	}
	if !b.stored {
		b.stored = true
		w := ss.disk.Lazily()
		w.Batches = append(w.Batches, wire.Batch{Slot: s.number, Value: v, Data: b.data})
	}
}

// park sets a message aside until its batch arrives. If the batch is lost, and no other
// parked message waits for it, the sender is asked for it at once.
func (s *slot) park(m roundMessage, lost bool) {
	v, _ := s.missing(m.message.Values())
	asked, count, oldest := false, 0, 0
	for i, other := range slices.Backward(s.parked) {
		asked = asked || slices.Contains(other.message.Values(), v)
		if other.from != m.from {
			continue
		}
		if other.round == m.round {
			s.parked[i] = m
			return
		}
		count, oldest = count+1, i
	}
	if count >= maxParked {
		s.parked = slices.Delete(s.parked, oldest, oldest+1)
	}
	s.parked = append(s.parked, m)
	if lost && !asked {
		s.fetch(m.from, v)
	}
}

// fetchParked asks for each missing batch, from one of the peers that named it.
// Each time it is another, since the last may have failed.
func (ss *Slots) fetchParked(s *slot, due bool) {
	s.refetch = (s.refetch || due) && len(s.parked) > 0
	if !s.refetch || !s.fence.Passed(cmp.Or(s.source, ss.peers.Followed(ss.phase)).Echo()) {
		return
	}
	s.refetch, s.fence = false, lane.Fence{}
	s.parked = append(s.parked[1:], s.parked[0])
	var asked []rounds.Value
	for _, m := range s.parked {
		if v, missing := s.missing(m.message.Values()); missing && m.from.Reachable() && !slices.Contains(asked, v) {
			asked = append(asked, v)
			s.fetch(m.from, v)
		}
	}
}

func (s *slot) fetch(from *peers.Peer, v rounds.Value) {
	s.source, s.fence = from, lane.Fence{}
	from.Send(wire.Message{Kind: wire.KindFetch, Slot: s.number, Value: v})
}

// OnFetch sends a voter a batch that it asks for, if that is held.
func (ss *Slots) OnFetch(p *peers.Peer, m *wire.Message) {
	if s := ss.all[m.Slot]; s != nil && s.batch(m.Value) != nil {
		p.Send(wire.Message{Kind: wire.KindBatch, Slot: m.Slot, Value: m.Value, Data: s.data(m.Value)})
	}
}

// OnBatch takes in a batch, and delivers the messages that waited for it.
func (ss *Slots) OnBatch(m *wire.Message) {
	if !ss.inWindow(m.Slot) || !ledger.Genuine(m.Value, m.Data) {
		return
	}
	s := ss.slot(m.Slot)
	s.add(m.Value, m.Data)
	if s.driver == nil && !ss.peers.Epoch().Coordinated {
		ss.start(s, m.Value)
		ss.run(s)
	}
	var complete []roundMessage
	s.parked = slices.DeleteFunc(s.parked, func(m roundMessage) bool {
		_, missing := s.missing(m.message.Values())
		if !missing {
			complete = append(complete, m)
		}
		return !missing
	})
	for _, m := range complete {
		if ss.inPhase(m.round) {
			ss.hear(s, m, m.message.Values())
		}
	}
}
