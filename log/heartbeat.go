package log

import (
	"slices"

	"github.com/heardof/heardof/log/internal/standing"
)

func (r *Replica) onBeat(p *peer, m *Message) {
	b, direct := m.Beat, m.Kind == KindBeat
	if b == nil || (!direct && r.near(p)) {
		return
	}
	wasNear, wasLinked, wasVoting := r.near(p), r.linked(p), r.voting(p)
	// A copy of this directory would be sent the same heartbeats, so they name
	// the start that they are meant for. Those of an earlier release name none.
	listens := m.Session == r.identity.Session || (m.Seal == 0 && b.You)
	if direct && ((p.listens && !listens) || (!b.You && p.direct.mutual)) {
		r.election.beatDue = true // it may have restarted, and need not wait a tick
	}
	r.election.beatSoon = r.election.beatSoon || (b.Lacks && !p.beat.Lacks)
	if known := (standing.Acquaintance{Own: r.identity.Session, Theirs: m.Life.Session}); listens && p.knows != known {
		p.knows = known
		r.storeContacts()
		r.disk.hasten()
	}
	p.listens, p.prefers = listens, m.Session
	if m.Epoch > max(p.epoch, r.epoch.Epoch) {
		r.catchUp.prompt() // the end of this epoch will not come by itself
	}
	r.noteHearing(p, m, wasNear)
	p.beat, p.epoch = *b, m.Epoch
	p.decided, p.stable = max(p.decided, b.Decided), max(p.stable, b.Stable)
	if m.Epoch == r.epoch.Epoch {
		r.want(b.Wanted)
	}
	if !wasLinked && r.linked(p) {
		r.sendRoster(p)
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

// noteHearing takes from a heartbeat what it says of the way that it came.
func (r *Replica) noteHearing(p *peer, m *Message, wasNear bool) {
	heard := hearing{heard: true, mutual: m.Beat.You && p.listens, at: r.now}
	if m.Kind != KindBeat {
		r.election.beatSoon = r.election.beatSoon || !p.far.fresh(r.now)
		p.far, p.reaches = heard, m.Reaches
		return
	}
	p.direct, p.closed = heard, false
	if p.lane.Reported(m.Ticket); r.near(p) {
		p.far = hearing{} // or a crash would go unnoticed until that had aged
	}
	if r.near(p) != wasNear || !slices.Equal(p.reaches, m.Reaches) {
		p.reaches = m.Reaches
		r.findRoutes()
	}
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
	b := Beat{Phase: r.phase, Led: e.coordinator != "", Unfit: r.unfit(), Idle: r.idle() || e.leaving, Hears: r.epoch.own()}
	for _, p := range r.peers {
		heard := p.direct.fresh(r.now)
		works := heard && !p.lane.Broken()
		e.beatDue = e.beatDue || p.told != works
		if p.told = works; heard && p.seated {
			b.Hears = b.Hears.With(p.seat)
		}
		if !r.near(p) {
			b.Lacks = true
		} else if r.level(p) {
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
	b.Audit, b.Lineage, b.Confirmed, b.Version = r.audits.latest, r.audits.lineage, r.confirmed(), r.cfg.FSMVersion
	if !urgent && !e.beatSoon && b == e.sent && r.now-e.sentAt < idleTicks {
		return
	}
	e.sent, e.sentAt, e.beatSoon = b, r.now, false
	for _, p := range r.peers {
		r.beatTo(p, b)
	}
}

// beatTo sends a heartbeat straight to p, and if p is no neighbour, another
// through those that reach it.
func (r *Replica) beatTo(p *peer, b Beat) {
	if p.beat.Version != b.Version {
		b.Confirmed = Span{} // an earlier release would stop on it, as it knows no versions
	}
	m := Message{Kind: KindFarBeat}
	if p.record.Exact {
		m.Session = p.record.Holder.Session
	}
	if !p.listens || !r.alive(p) {
		m.Past = &r.past
	}
	if p.beat.Lacks {
		m.Reaches = r.reaches
	}
	if p.via != nil {
		far := b
		far.You, m.Beat = r.alive(p), &far
		r.send(p, m)
	}
	b.You = p.told
	m.Kind, m.Beat, m.Ticket = KindBeat, &b, p.arrivals
	r.tell(p.Member, m)
}
