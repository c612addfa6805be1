package log

import (
	"cmp"
	"crypto/sha256"
	"slices"

	"github.com/heardof/heardof/log/internal/lane"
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

type parkedMessage struct {
	from    *peer
	round   uint64
	message rounds.Message
	values  []rounds.Value
}

func digest(data []byte) rounds.Value {
	if len(data) == 0 {
		return rounds.Value{}
	}
	return sha256.Sum256(data)
}

// genuine reports whether a message's Data is the batch that its Value names.
func genuine(m *Message) bool { return digest(m.Data) == m.Value && wellFormed(m.Data) }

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

func (s *slot) missing(values []rounds.Value) (rounds.Value, bool) {
	for _, v := range values {
		if s.batch(v) == nil {
			return v, true
		}
	}
	return rounds.Value{}, false
}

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

// park sets a message aside until its batch arrives.
func (r *Replica) park(s *slot, m parkedMessage) {
	v, _ := s.missing(m.values)
	asked, count, oldest := false, 0, 0
	for i, other := range slices.Backward(s.parked) {
		asked = asked || slices.Contains(other.values, v)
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
	// A proposer sends its batch ahead of its vote, so that one is not coming.
	// Another peer's vote may just have overtaken it.
	if !asked && (r.epoch.Coordinated || m.from.ID == r.election.coordinator) {
		r.fetch(s, m.from, v)
	}
}

// fetchParked asks for each missing batch, from one of the peers that named it.
// Each time it is another, since the last may have failed.
func (r *Replica) fetchParked(s *slot, due bool) {
	if s.refetch = (s.refetch || due) && len(s.parked) > 0; !s.refetch || !r.drained(&s.fence, cmp.Or(s.source, r.followed())) {
		return
	}
	s.refetch, s.fence = false, lane.Fence{}
	s.parked = append(s.parked[1:], s.parked[0])
	var asked []rounds.Value
	for _, m := range s.parked {
		if v, missing := s.missing(m.values); missing && r.reachable(m.from) && !slices.Contains(asked, v) {
			asked = append(asked, v)
			r.fetch(s, m.from, v)
		}
	}
}

func (r *Replica) fetch(s *slot, from *peer, v rounds.Value) {
	s.source, s.fence = from, lane.Fence{}
	r.send(from, Message{Kind: KindFetch, Slot: s.number, Value: v})
}

func (r *Replica) onFetch(p *peer, m *Message) {
	if s := r.slots[m.Slot]; s != nil && s.batch(m.Value) != nil {
		r.send(p, Message{Kind: KindBatch, Slot: m.Slot, Value: m.Value, Data: s.data(m.Value)})
	}
}

func (r *Replica) onBatch(m *Message) {
	if !r.inWindow(m.Slot) || !genuine(m) {
		return
	}
	s := r.slot(m.Slot)
	s.add(m.Value, m.Data)
	if s.driver == nil && !r.epoch.Coordinated {
		r.start(s, m.Value)
		r.run(s)
	}
	r.unpark(s)
}

func (r *Replica) unpark(s *slot) {
	var complete []parkedMessage
	s.parked = slices.DeleteFunc(s.parked, func(m parkedMessage) bool {
		_, missing := s.missing(m.values)
		if !missing {
			complete = append(complete, m)
		}
		return !missing
	})
	for _, m := range complete {
		if r.inPhase(m.round) {
			r.hear(s, m)
		}
	}
}
