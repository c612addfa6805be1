package log

import (
	"slices"

	"github.com/heardof/heardof/rounds"
)

// leadership is the coordinator's state for one phase.
type leadership struct {
	promised  rounds.Set
	untouched []uint64 // by seat: the first slot that its promise covers
	troubled  int      // ticks for which the phase has been unable to go on

	queue  []bundle              // waiting for a slot
	queued int                   // their bytes
	known  map[bundleID]struct{} // queued or in an open slot
}

func newLeadership(voters int) *leadership {
	return &leadership{untouched: make([]uint64, voters), known: map[bundleID]struct{}{}}
}

// enqueue drops what it has no room for; the bundle's origin sends it again.
func (r *Replica) enqueue(b bundle) {
	l, id := r.lead, b.id()
	if _, known := l.known[id]; known || !r.ledger.admits(id) || len(l.queue) >= maxQueued || l.queued >= maxQueuedBytes {
		return
	}
	l.known[id] = struct{}{}
	l.queue, l.queued = append(l.queue, b), l.queued+len(b)
}

// proposeAgain queues the bundles of a batch that lost its slot.
func (r *Replica) proposeAgain(batch []byte) {
	for b := range bundles(batch) {
		delete(r.lead.known, b.id())
		r.enqueue(b)
	}
}

func (r *Replica) established() bool {
	l := r.lead
	return l != nil && l.promised.Has(r.epoch.seat) && l.promised.Len() >= r.epoch.quorum
}

// canOpenSlot paces the pipeline by the coordinator's own disk. While a write is
// in flight a new slot could only queue behind it, so commands do better to
// gather into a larger batch. On a long link the disk is free long before the
// answers come, and the pipeline deepens by itself.
func (r *Replica) canOpenSlot() bool {
	if !r.established() || r.disk.busy() || r.wanted-r.decided >= maxDepth || r.wanted >= r.horizon() {
		return false
	}
	inFlight := 0
	for n := r.decided + 1; n <= r.top; n++ {
		if s := r.slots[n]; s != nil {
			inFlight += len(s.proposal)
		}
	}
	return inFlight < maxDepthBytes
}

// sequence fills the gaps that anybody waits on with no-ops, then gives the
// queued bundles new slots.
func (r *Replica) sequence() {
	if !r.established() {
		return
	}
	for n := r.decided + 1; n <= min(r.wanted, r.horizon()); n++ {
		if s := r.slot(n); s.driver == nil && !s.decision.Valid {
			r.open(s, nil)
		}
	}
	for len(r.lead.queue) > 0 && r.canOpenSlot() {
		r.open(r.slot(r.wanted+1), r.lead.takeBatch())
	}
}

// open proposes a batch. The batch is no vote, so it leaves at once and all
// replicas write it at the same time.
func (r *Replica) open(s *slot, batch []byte) {
	v := digest(batch)
	if len(batch) > 0 {
		s.proposal = batch
		s.add(v, batch)
		for _, p := range r.peers {
			if p.seated && p.beat.Fetching == 0 {
				r.send(p, Message{Kind: KindBatch, Slot: s.number, Value: v, Data: batch})
			}
		}
	}
	r.start(s, v)
	r.run(s)
	r.hearPromises(s)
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
