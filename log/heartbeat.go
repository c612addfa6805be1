package log

import "github.com/heardof/heardof/rounds"

// peer is what this replica knows of another member.
type peer struct {
	Member
	seat    rounds.Process
	beat    Beat   // its latest
	heard   bool   // a heartbeat has come, and its connection has not closed since
	closed  bool   // its connection closed after the last heartbeat
	heardAt uint64 // of the last heartbeat, or of this replica's start
	decided uint64 // the most that it has said it has decided
	stable  uint64 // the same, for decisions on its disk
	loading bool   // a Load for it is under way
}

func (r *Replica) peer(id string) *peer {
	for _, p := range r.peers {
		if p.ID == id {
			return p
		}
	}
	return nil
}

func (r *Replica) peerAt(seat rounds.Process) *peer {
	for _, p := range r.peers {
		if p.seat == seat {
			return p
		}
	}
	return nil
}

// suspected reports whether p seems to have failed. After a start, a peer that
// has not been heard yet is neither suspected nor alive.
func (r *Replica) suspected(p *peer) bool { return p.closed || r.now-p.heardAt > SuspectTicks }

func (r *Replica) alive(p *peer) bool { return p.heard && !r.suspected(p) }

// linked reports whether p and this replica hear each other.
func (r *Replica) linked(p *peer) bool { return r.alive(p) && p.beat.Hears.Has(r.epoch.seat) }

// Disconnected reports that the connection from a member has closed. That tells
// of a crashed process much sooner than missed heartbeats do.
func (r *Replica) Disconnected(id string) {
	if p := r.peer(id); p != nil {
		p.heard, p.closed = false, true
	}
}

func (r *Replica) onBeat(p *peer, b *Beat) {
	if b == nil {
		return
	}
	wasLinked := r.linked(p)
	if !b.Hears.Has(r.epoch.seat) && p.beat.Hears.Has(r.epoch.seat) {
		r.election.beatDue = true // it may have restarted, and need not wait a tick
	}
	p.beat, p.heard, p.closed, p.heardAt = *b, true, false, r.now
	p.decided, p.stable = max(p.decided, b.Decided), max(p.stable, b.Stable)
	r.wanted = max(r.wanted, b.Wanted)
	if !wasLinked && r.linked(p) {
		r.hurry()
	}
}

// hurry brings all repeats forward to the next tick, when a peer has come back.
func (r *Replica) hurry() {
	for n := r.retired + 1; n <= r.top; n++ {
		if s := r.slots[n]; s != nil {
			s.retry = retry{}
		}
	}
	r.reads.retry, r.catchUp.retry = retry{}, retry{}
}

// beat sends a heartbeat every tick, and at once when it bears on an election.
func (r *Replica) beat() {
	e := &r.election
	b := Beat{
		Phase: r.phase, Led: e.coordinator != "", Hears: rounds.Set(0).With(r.epoch.seat),
		Decided: r.decided, Stable: r.disk.stable, Wanted: r.wanted,
	}
	for _, p := range r.peers {
		if r.alive(p) {
			b.Hears = b.Hears.With(p.seat)
		}
	}
	if e.beatDue || b.Phase != e.said.Phase || b.Led != e.said.Led || b.Hears != e.said.Hears {
		e.said, e.beatDue = b, false
		sent := b
		r.broadcast(Message{Kind: KindBeat, Beat: &sent})
	}
}
