package log

// sessionSpan is how far apart the uncommitted bundles of one session may be.
const sessionSpan = 64

// ledger is the replicated state that the log keeps beside the user's. It
// changes only as slots commit, so it is the same on every replica.
//
// A bundle that was forwarded twice, or proposed again after an election, can
// be decided in two slots. The ledger lets it through once.
type ledger struct {
	index    uint64 // of the last command
	sessions map[Incarnation]session
}

// session records which bundles of a member's latest start have committed.
type session struct {
	number uint64
	floor  uint64 // all sequences up to here
	above  uint64 // bit i: sequence floor+1+i
}

// admits reports whether a bundle is still to be applied. One from an earlier
// start is not: nobody waits for it, and its record is gone.
func (l *ledger) admits(id bundleID) bool {
	s := l.session(id)
	offset := id.sequence - s.floor - 1
	return id.session == s.number && offset < sessionSpan && s.above>>offset&1 == 0
}

func (l *ledger) session(id bundleID) session {
	if s := l.sessions[id.origin]; s.number >= id.session {
		return s
	}
	return session{number: id.session}
}

func (l *ledger) record(id bundleID) {
	s := l.session(id)
	s.above |= 1 << (id.sequence - s.floor - 1)
	for s.above&1 != 0 {
		s.floor, s.above = s.floor+1, s.above>>1
	}
	if l.sessions == nil {
		l.sessions = map[Incarnation]session{}
	}
	l.sessions[id.origin] = s
}

// enter passes a decided batch through the ledger.
func (r *Replica) enter(n uint64, batch []byte) Commit {
	c := Commit{Slot: n}
	for b := range bundles(batch) {
		id := b.id()
		if r.lead != nil {
			delete(r.lead.known, id)
		}
		if !r.ledger.admits(id) {
			continue
		}
		r.ledger.record(id)
		c.Bundles = append(c.Bundles, Bundle{Own: r.settle(id), index: r.ledger.index + 1, payload: b.payload()})
		r.ledger.index += b.count()
	}
	return c
}
