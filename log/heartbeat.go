package log

func (r *Replica) onBeat(p *peer, m *Message) {
	b := m.Beat
	if b == nil {
		return
	}
	wasLinked, wasVoting := r.linked(p), r.voting(p)
	if !b.You && p.beat.You {
		r.election.beatDue = true // it may have restarted, and need not wait a tick
	}
	if m.Epoch > max(p.epoch, r.epoch.Epoch) {
		r.catchUp.due = true // the end of this epoch will not come by itself
	}
	p.beat, p.epoch, p.heard, p.closed, p.heardAt = *b, m.Epoch, true, false, r.now
	p.decided, p.stable = max(p.decided, b.Decided), max(p.stable, b.Stable)
	if m.Epoch == r.epoch.Epoch {
		r.want(b.Wanted)
	}
	if !wasLinked && r.linked(p) {
		r.sendRoster(p.Member)
		r.transfer.hurry(p, r.now)
		r.hurry()
	}
	if !wasVoting && r.voting(p) {
		r.hurry()
		if r.lead != nil && !r.lead.promised.Has(p.seat) {
			r.prepare(p)
		}
	}
	r.compare(p)
}

// hurry brings all repeats forward to the next tick, when a peer has come back.
func (r *Replica) hurry() {
	for n := r.retired + 1; n <= r.top; n++ {
		if s := r.slots[n]; s != nil {
			s.retry = retry{}
		}
	}
	r.reads.retry = retry{}
	r.catchUp.patience.hurry(r.now)
	r.proposals.patience.hurry(r.now)
}

// beat sends a heartbeat at once when it bears on an election, every tick while
// it has news, and otherwise every idleTicks.
func (r *Replica) beat() {
	e := &r.election
	b := Beat{Phase: r.phase, Led: e.coordinator != "", Unfit: r.unfit(), Hears: r.epoch.own()}
	for _, p := range r.peers {
		alive := r.alive(p)
		e.beatDue = e.beatDue || p.told != alive
		if p.told = alive; alive && p.seated {
			b.Hears = b.Hears.With(p.seat)
		}
		if r.voting(p) {
			b.Links = b.Links.With(p.seat)
		}
	}
	urgent := e.beatDue || b != e.said
	if !urgent && e.lookedAt == r.now {
		return
	}
	e.said, e.beatDue, e.lookedAt = b, false, r.now
	b.Mending = r.mending != nil
	b.Wanted, b.Decided, b.Stable, b.Retired, b.Applied = r.wanted, r.decided, r.disk.stable, r.retired, r.applied
	b.Compacted, b.Fetching = r.compaction.done, r.transfer.snapshot.Slot
	b.Audit, b.Lineage, b.Confirmed = r.audits.latest, r.audits.lineage, r.confirmed()
	if !urgent && b == e.sent && r.now-e.sentAt < idleTicks {
		return
	}
	e.sent, e.sentAt = b, r.now
	beats := &[2]Beat{b, b}
	beats[1].You = true
	for _, p := range r.peers {
		sent := &beats[0]
		if p.told {
			sent = &beats[1]
		}
		r.tell(p.Member, Message{Kind: KindBeat, Beat: sent})
	}
}
