package slots

import (
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

const (
	// maxDepth is how far a coordinator runs ahead. It leaves half the window
	// to followers that hear of decisions late.
	maxDepth      = members.Window / 2
	maxDepthBytes = 32 << 20
	batchBytes    = 4 << 20

	// Bundles that wait at the coordinator for a slot.
	maxQueued      = 4096
	maxQueuedBytes = 64 << 20
)

// leadership is the coordinator's state for one phase.
type leadership struct {
	promised  rounds.Set
	untouched []uint64 // by seat: the first slot that its promise covers
	troubled  int      // ticks for which the phase has been unable to go on

	queue  []ledger.Packed        // waiting for a slot
	queued int                    // their bytes
	known  map[ledger.ID]struct{} // queued or in an open slot
}

func newLeadership(voters int) *leadership {
	return &leadership{untouched: make([]uint64, voters), known: map[ledger.ID]struct{}{}}
}

// Enqueue finds a slot for a bundle. Only a replica that is Leading may call it. It drops a
// bundle that it has no room for, whose origin then sends it again.
func (ss *Slots) Enqueue(b ledger.Packed) {
	l, id := ss.lead, b.ID()
	if _, known := l.known[id]; known || !ss.ledger.Admits(id) || len(l.queue) >= maxQueued || l.queued >= maxQueuedBytes {
		return
	}
	l.known[id] = struct{}{}
	l.queue, l.queued = append(l.queue, b), l.queued+len(b)
}

// Established reports whether this replica coordinates, and a quorum has promised.
func (ss *Slots) Established() bool {
	l, e := ss.lead, ss.peers.Epoch()
	return l != nil && l.promised.Has(e.Seat) && l.promised.Len() >= e.Quorum
}

// CanOpen reports whether a coordinator may open another slot. That paces the pipeline
// by the coordinator's own disk. While a write is in flight a new slot could only queue
// behind it, so commands do better to gather into a larger batch. On a long link the
// disk is free long before the answers come, and the pipeline deepens by itself.
func (ss *Slots) CanOpen() bool {
	if !ss.Established() || ss.disk.Busy() || ss.wanted-ss.decided >= maxDepth || ss.wanted >= ss.Horizon() {
		return false
	}
	inFlight := 0
	for n := ss.decided + 1; n <= ss.top; n++ {
		if s := ss.all[n]; s != nil {
			inFlight += len(s.proposal)
		}
	}
	return inFlight < maxDepthBytes
}

// Sequence has a coordinator fill the gaps that anybody waits on with no-ops, and then
// give the queued bundles new slots.
func (ss *Slots) Sequence() {
	if !ss.Established() {
		return
	}
	for n := ss.decided + 1; n <= min(ss.wanted, ss.Horizon()); n++ {
		if s := ss.slot(n); s.driver == nil && !s.decision.Valid {
			ss.open(s, nil)
		}
	}
	for len(ss.lead.queue) > 0 && ss.CanOpen() {
		ss.open(ss.slot(ss.wanted+1), ss.lead.takeBatch())
	}
}

// open proposes a batch. The batch is no vote, so it leaves at once and all
// replicas write it at the same time.
func (ss *Slots) open(s *slot, batch []byte) {
	v := ledger.Digest(batch)
	if len(batch) > 0 {
		s.proposal = batch
		s.add(v, batch)
		for _, p := range ss.peers.All() {
			if p.Seated() && !p.Skipping() {
				p.Send(wire.Message{Kind: wire.KindBatch, Slot: s.number, Value: v, Data: batch})
			}
		}
	}
	ss.start(s, v)
	ss.run(s)
	ss.hearPromises(s)
}

func (l *leadership) takeBatch() []byte {
	n, size := 1, len(l.queue[0])
	for ; n < len(l.queue) && size+len(l.queue[n]) <= batchBytes; n++ {
		size += len(l.queue[n])
	}
	batch := l.queue[0]
	if n > 1 {
		batch = slices.Concat(l.queue[:n]...)
	}
	l.queue, l.queued = slices.Delete(l.queue, 0, n), l.queued-size
	return batch
}
