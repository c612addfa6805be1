package log

import "slices"

// snapshots is the life of this replica's snapshot files. A file becomes the
// current one by a write, and the one before is discarded only when that write
// is durable and nobody needs it, so a crash at any moment finds a whole one.
type snapshots struct {
	current Snapshot
	gate    uint64 // of the write that records it
	spoiled bool   // its file is damaged
	old     []oldSnapshot

	taking    bool     // the runtime is writing one
	taken     Snapshot // written, but its slots are not all stable and retired
	wanted    uint64   // a snapshot of this slot or a later one has been asked for
	notBefore uint64   // one has failed: take none unasked before this tick

	bytes, commands uint64 // committed since the last was begun
}

type oldSnapshot struct {
	Snapshot
	gate uint64
}

// orderSnapshot has the runtime take a snapshot if one is due.
func (r *Replica) orderSnapshot() {
	s, c := &r.snapshots, &r.cfg.Snapshots
	// A large state is not written out for each few commands: the log must
	// first have grown in proportion, which bounds the bytes written for each.
	grown := (s.bytes >= c.Bytes || s.commands >= c.Commands) && s.bytes >= uint64(s.current.Size)/2
	broken := s.spoiled || s.current.Slot < max(r.compaction.done, r.compaction.damaged)
	due := s.wanted > s.current.Slot || ((grown || broken) && r.now >= s.notBefore)
	if due && !s.taking && s.taken.Slot == 0 && r.mending == nil {
		s.taking = true
		order := &Snapshot{Slot: r.decided, Ledger: r.ledger.encode()}
		r.out.Commits = append(r.out.Commits, Commit{Slot: r.decided, Capture: order})
		r.compaction.mark(r.decided)
	}
}

// Captured reports the snapshot that a [Commit] asked for, whose file is
// durable, or the reason why there is none.
func (r *Replica) Captured(taken Snapshot, err error) {
	s := &r.snapshots
	s.taking = false
	if err == nil {
		s.taken = taken
		r.disk.hasten()
		return
	}
	s.wanted, s.notBefore = 0, r.now+snapshotRetryTicks
	r.requests.open = slices.DeleteFunc(r.requests.open, func(q request) bool {
		waits := (q.Kind == Capture || q.Kind == Compact) && q.acted && q.since <= taken.Slot
		if waits {
			r.out.Outcomes = append(r.out.Outcomes, Outcome{Ticket: q.ticket, Err: err})
		}
		return waits
	})
}

// keepSnapshots moves each file on as far as it can go.
func (r *Replica) keepSnapshots() {
	s := &r.snapshots
	if taken := s.taken; taken.Slot != 0 && taken.Slot <= min(r.disk.stable, r.retired) {
		s.taken = Snapshot{}
		if taken.Slot < s.current.Slot { // a peer's has overtaken it
			s.old = append(s.old, oldSnapshot{Snapshot: taken})
		} else {
			r.compaction.floor = max(r.compaction.floor, s.current.Slot)
			s.bytes, s.commands = r.compaction.since(taken.Slot)
			r.counts.Snapshots++
			r.adopt(taken)
			r.compact()
		}
	}
	s.old = slices.DeleteFunc(s.old, func(o oldSnapshot) bool {
		// The same file may be in use again, or about to be.
		if o.Sum == s.current.Sum || o.Sum == s.taken.Sum || o.Sum == r.transfer.snapshot.Sum {
			return o.Sum == s.current.Sum
		}
		fetched := slices.ContainsFunc(r.peers, func(p *peer) bool { return r.fetching(p) && p.beat.Fetching == o.Slot })
		// A snapshot that is being taken may come out as the very same file.
		if !r.disk.passed(o.gate) || s.taking || r.applied < o.Slot || (fetched && o.Slot >= r.compaction.done) {
			return false
		}
		r.out.Discards = append(r.out.Discards, o.Snapshot)
		return true
	})
	r.orderSnapshot()
}

// adopt makes a file the current snapshot.
func (r *Replica) adopt(next Snapshot) {
	s := &r.snapshots
	w, gate := r.disk.urgently()
	if s.current.Slot != 0 {
		s.old = append(s.old, oldSnapshot{s.current, gate})
	}
	w.Snapshot, s.current, s.gate, s.spoiled = &next, next, gate, false
	r.out.Changed = true
}

// spoil has a damaged file replaced by a new snapshot of the state in memory.
func (r *Replica) spoil(sum [32]byte) {
	if s := &r.snapshots; sum == s.current.Sum && s.current.Slot != 0 && !s.spoiled {
		s.spoiled = true
		r.counts.Repairs++
	}
}

func (r *Replica) pursueSnapshot(q *request) error {
	s := &r.snapshots
	if s.current.Slot < q.since || !r.disk.passed(s.gate) {
		s.wanted, q.acted = max(s.wanted, q.since), true
		return errNotYet
	}
	if q.Kind == Compact {
		r.compaction.floor = s.current.Slot
		r.compact()
	}
	return nil
}
