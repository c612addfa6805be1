package log

// mending is the state of a replica that cannot read all that it had decided.
// It learns those slots again, from its own store where it can and from peers
// where it cannot, and writes them over the damage.
//
// Its votes are intact but wait until it is back where it was. Until then it
// takes no part and answers no read, so the gap never passes for an open slot.
type mending struct {
	stored  Stored
	loading bool
	bad     uint64 // its own store cannot give this slot
}

func (r *Replica) mendFromStore() {
	m := r.mending
	if next := r.decided + 1; m != nil && !m.loading && next != m.bad && next > r.compaction.done && !r.backlogged(2) {
		m.loading = true
		r.out.Loads = append(r.out.Loads, Load{For: r.identity.Self, From: next, Slots: window, Bytes: catchUpBytes})
	}
}

func (r *Replica) onOwnDecisions(from uint64, decisions []Batch) {
	m := r.mending
	if m == nil {
		return
	}
	if m.loading = false; len(decisions) == 0 {
		m.bad = from
	}
	for _, d := range decisions {
		if d.Slot > r.decided {
			s := r.slot(d.Slot)
			s.add(d.Value, d.Data)
			r.decide(s, d.Value)
		}
	}
	r.commit()
}

// finishMending takes up the votes once the gap is closed.
func (r *Replica) finishMending() {
	m := r.mending
	if m == nil || r.decided < m.stored.Decided || r.out.Err != nil {
		return
	}
	r.mending = nil
	r.epoch.seat, r.epoch.seated = r.epoch.seatOf(r.identity.Self)
	r.election.beatDue, r.out.Changed = true, true
	if err := r.resumeVotes(&m.stored); err != nil {
		r.fail("%w", err)
	}
	r.restartReads()
}
