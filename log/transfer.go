package log

import (
	"maps"
	"slices"
)

// transfer is a snapshot on its way from a peer. The receiver pulls one chunk
// at a time by its offset, so memory stays bounded at both ends and a broken
// connection costs one chunk.
type transfer struct {
	snapshot Snapshot // zero if there is none
	from     *peer
	offset   int64 // all before is stored, or being stored
	storing  bool
	patience patience
	orphaned int // ticks for which another peer would have done better
}

func (t *transfer) active() bool { return t.from != nil }

// hurry has the chunk asked for again at the next tick if p, who is back, owes it.
func (t *transfer) hurry(p *peer, now uint64) {
	if p == t.from {
		t.patience.hurry(now)
	}
}

func (r *Replica) offer(p *peer, from uint64) {
	if s := r.snapshots; s.current.Slot >= from && !s.spoiled {
		r.send(p, Message{Kind: KindOffer, Snapshot: &s.current})
	}
}

func (r *Replica) onOffer(p *peer, s *Snapshot) {
	// The last chunk of a transfer that was given up may still be at the disk.
	if t := &r.transfer; s != nil && s.Slot > r.decided && s.Size > 0 && !t.active() && !t.storing {
		*t = transfer{snapshot: *s, from: p}
		r.election.beatDue, r.out.Changed = true, true
		r.pullNext()
	}
}

func (r *Replica) pullNext() {
	r.transfer.patience.begin(r.now, ticksFor(r.cfg.Snapshots.ChunkBytes))
	r.pull()
}

func (r *Replica) pull() {
	t := &r.transfer
	r.send(t.from, Message{Kind: KindPull, Value: t.snapshot.Sum, Slot: uint64(t.offset)})
}

func (r *Replica) onPull(p *peer, m *Message) {
	s := r.snapshots.current
	if i := slices.IndexFunc(r.snapshots.old, func(o oldSnapshot) bool { return o.Sum == m.Value }); i >= 0 {
		s = r.snapshots.old[i].Snapshot
	}
	switch {
	case s.Sum != m.Value || m.Slot >= uint64(s.Size):
		r.send(p, Message{Kind: KindChunk, Value: m.Value, Slot: m.Slot})
	case !p.loading:
		p.loading = true
		size := min(int64(r.cfg.Snapshots.ChunkBytes), s.Size-int64(m.Slot))
		r.out.Loads = append(r.out.Loads, Load{For: p.Member, Snapshot: &s, Offset: int64(m.Slot), Bytes: int(size)})
	}
}

// LoadedChunk passes on the bytes that a [Load] with a Snapshot asked for, or
// nil if the file is damaged.
func (r *Replica) LoadedChunk(l Load, data []byte) {
	if data == nil {
		r.spoil(l.Snapshot.Sum)
	}
	if p := r.peer(l.For); p != nil {
		p.loading = false
		r.send(p, Message{Kind: KindChunk, Value: l.Snapshot.Sum, Slot: uint64(l.Offset), Data: data})
	}
}

func (r *Replica) onChunk(p *peer, m *Message) {
	t := &r.transfer
	switch {
	case p != t.from || t.storing || m.Value != t.snapshot.Sum || m.Slot != uint64(t.offset):
	case len(m.Data) == 0 || int64(len(m.Data)) > t.snapshot.Size-t.offset:
		r.giveUpTransfer()
	default:
		r.out.Chunks = append(r.out.Chunks, Chunk{Snapshot: t.snapshot, Offset: t.offset, Data: m.Data})
		t.offset, t.storing = t.offset+int64(len(m.Data)), true
		t.patience.served(r.now)
	}
}

// Stored reports that a [Chunk] has been written. After the last of a snapshot,
// intact says that the file matches its Sum and is durable.
func (r *Replica) Stored(c Chunk, intact bool) {
	t := &r.transfer
	t.storing = false
	switch {
	case c.Last() && intact && c.Snapshot.Slot > r.decided:
		*t = transfer{}
		r.installSnapshot(c.Snapshot)
		r.commit()
	case c.Last() && intact:
		r.snapshots.old = append(r.snapshots.old, oldSnapshot{Snapshot: c.Snapshot})
		*t = transfer{}
	case !t.active():
	case c.Last():
		r.send(t.from, Message{Kind: KindSpoiled, Value: t.snapshot.Sum})
		r.giveUpTransfer()
	default:
		r.pullNext()
	}
}

func (r *Replica) tickTransfer() {
	t := &r.transfer
	if !t.active() {
		return
	}
	if r.linked(t.from) {
		t.orphaned = 0
	} else if slices.ContainsFunc(r.peers, func(p *peer) bool { return r.linked(p) && p.decided > r.decided }) {
		t.orphaned++
	}
	switch {
	case t.orphaned > orphanTicks || t.snapshot.Slot <= r.decided:
		r.giveUpTransfer()
	case !t.storing && r.linked(t.from) && r.overdue(&t.patience, t.from):
		r.pull()
	}
}

func (r *Replica) giveUpTransfer() {
	r.transfer = transfer{storing: r.transfer.storing}
	r.catchUp.turn++
	r.catchUp.asking = false
	r.out.Chunks = append(r.out.Chunks, Chunk{})
	r.out.Changed = true
}

// installSnapshot jumps over the slots that a peer's snapshot covers. Promises
// and the votes in later slots stay as they are.
func (r *Replica) installSnapshot(s Snapshot) {
	if err := r.restore(s); err != nil {
		r.fail("%w", err)
		return
	}
	if s.Slot < r.compaction.done {
		// The store has no log to go on from it, so it only serves for mending.
		r.snapshots.old = append(r.snapshots.old, oldSnapshot{Snapshot: s})
	} else {
		r.noteActivity()
		r.adopt(s)
		w := r.disk.lazily()
		w.Decisions, w.Retired, w.Compacted, r.compaction.done = nil, s.Slot, s.Slot, s.Slot
	}
	r.snapshots.bytes, r.snapshots.commands = 0, 0
	maps.DeleteFunc(r.slots, func(n uint64, _ *slot) bool { return n <= s.Slot })
	r.backlog, r.lead = 0, nil
	r.catchUp.asking, r.catchUp.due = false, true
	r.counts.Installs++
	r.out.Commits = append(r.out.Commits, Commit{Slot: s.Slot, Restore: &s, Lost: r.settleSkipped()})
	r.noteConfiguration()
}
