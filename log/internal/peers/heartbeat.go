package peers

import (
	"slices"

	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// heartbeat times this replica's heartbeats. One goes out at once when it bears on an
// election, at the next tick when it has other news, and otherwise every IdleTicks.
type heartbeat struct {
	// said is the part of the last heartbeat that bears on elections, and sent all of it.
	said, sent        wire.Beat
	draftedAt, sentAt uint64
	due               bool // at once
	soon              bool // at the next tick, for news that is not in the Beat itself

	// The rest is for a watched replica, whose times are in drowsy.go.
	alertness Alertness
	slept     bool // it was asleep before the events of this Output
	sentAwake bool // the last one to all peers said Awake
	brisk     bool // see [Table.SetAlertness]
	news      bool // see [Table.TakeNews]
	owed      bool // some peer may be due one of its own
}

// BeatNow has a heartbeat sent with the next Output.
func (t *Table) BeatNow() { t.heartbeat.due = true }

// BeatSoon has one sent at the next tick.
func (t *Table) BeatSoon() { t.heartbeat.soon = true }

// BeatsSoon reports whether one is to be sent at the next tick.
func (t *Table) BeatsSoon() bool { return t.heartbeat.soon }

// TicksToBeat returns in how many ticks a heartbeat without news is due.
func (t *Table) TicksToBeat() int {
	if t.watched {
		return timing.WatchedIdleTicks - int(t.now-t.heartbeat.sentAt)
	}
	return timing.IdleTicks - int(t.now-t.heartbeat.sentAt)
}

// Hears returns the voters whose heartbeats reach this replica, as of its own last one.
func (t *Table) Hears() rounds.Set { return t.heartbeat.said.Hears }

// Links returns those of them that are its neighbours.
func (t *Table) Links() rounds.Set { return t.heartbeat.said.Links }

// Draft takes a heartbeat with only the fields that bear on elections, and adds who
// is heard. If it returns true, fill in the other fields and pass it to [Table.Beat].
// The two steps keep that work out of all but one Output in each tick.
func (t *Table) Draft(b *wire.Beat) bool {
	h := &t.heartbeat
	b.Hears = t.epoch.Own()
	for _, p := range t.all {
		if works := p.Heard() && !p.lane.Broken(); works != p.told {
			p.told = works
			p.beatNow()
		}
		if p.Heard() && p.seated {
			b.Hears = b.Hears.With(p.seat)
		}
		if b.Lacks = b.Lacks || !p.Near() || p.owesRoster(); p.Near() && p.Level() {
			b.Links = b.Links.With(p.seat)
		}
	}
	if t.watched {
		return t.draftWatched(b)
	}
	if h.due = h.due || *b != h.said; !h.due && h.draftedAt == t.now {
		return false
	}
	h.said, h.draftedAt = *b, t.now
	return true
}

// Beat sends a whole heartbeat to all peers, unless it has no news and none is due.
func (t *Table) Beat(b *wire.Beat) {
	if t.watched {
		t.beatWatched(b)
		return
	}
	h := &t.heartbeat
	if !h.due && !h.soon && *b == h.sent && t.TicksToBeat() > 0 {
		return
	}
	h.sent, h.sentAt, h.due, h.soon = *b, t.now, false, false
	for _, p := range t.all {
		p.sendBeat(*b)
	}
}

// sendBeat sends a heartbeat straight to p, and if p is no neighbour, another
// through those that reach it.
func (p *Peer) sendBeat(b wire.Beat) {
	t := p.table
	if p.beat.Version != b.Version {
		b.Confirmed = wire.Span{} // the first release knows no versions, and would stop on it
	}
	m := wire.Message{Kind: wire.KindFarBeat}
	if t.watched {
		p.number(&m)
	}
	// What a member of the first release passes on leaves the receiver's record inexact. Were that to
	// end the listening, the two would stay on that detour for as long as they have anything to send.
	// So a start is named once it has introduced itself, and beside such a member it does so again and again.
	if p.Modern() || p.introduced {
		m.Session = p.Holder()
	}
	if !p.listens || !p.Alive() || (p.protocol > 1 && t.Any(func(hub *Peer) bool { return hub.protocol == 1 })) {
		m.Past = t.past
	}
	if p.beat.Lacks {
		m.Reaches = t.reaches
	}
	if p.via != nil {
		far := b
		far.You, m.Beat = p.Alive(), &far
		p.Send(m)
	}
	b.You = p.told
	m.Kind, m.Beat, m.Ticket = wire.KindBeat, &b, p.arrivals
	t.Tell(p.member, m)
}

// News is what a heartbeat has changed.
type News struct {
	// Acquainted says that the peer has begun to listen to this start. Its contact
	// should be stored, so that the peer can later vouch for this directory.
	Acquainted bool
	// Ahead says that it has entered an epoch which this replica has not reached.
	Ahead bool
	// Linked and Voting say that it has just become so.
	Linked, Voting bool
}

// OnBeat takes in a heartbeat from the peer. It returns false for one that does not
// count: a neighbour's that came by a detour may be older than its last direct one.
func (p *Peer) OnBeat(m *wire.Message) (news News, counts bool) {
	t, b, direct := p.table, m.Beat, m.Kind == wire.KindBeat
	if b == nil || (!direct && p.Near()) || (t.watched && !p.timely(m)) {
		return News{}, false
	}
	wasNear, wasLinked, wasVoting := p.Near(), p.Linked(), p.Voting()
	// A copy of this directory would be sent the same heartbeats, so they name the
	// start that they are meant for. Those of the first release name none.
	listens := m.Session == t.session || (m.Seal == 0 && b.You)
	if direct && ((p.listens && !listens) || (!b.You && p.direct.mutual)) {
		p.beatNow() // the peer may have restarted, and need not wait a tick to hear of this replica
	}
	if b.Lacks && !p.beat.Lacks {
		t.BeatSoon() // it needs this replica's routes
	}
	if known := (standing.Acquaintance{Own: t.session, Theirs: m.Life.Session}); listens && p.knows != known {
		p.knows, news.Acquainted = known, true
	}
	p.listens, p.prefers = listens, m.Session
	news.Ahead = m.Epoch > max(p.epoch, t.epoch.Number)
	p.noteHearing(m, wasNear)
	if !slices.Contains(t.out.Heard, p.member) {
		t.out.Heard = append(t.out.Heard, p.member)
	}
	p.beat, p.epoch = *b, m.Epoch
	p.decided, p.stable = max(p.decided, b.Decided), max(p.stable, b.Stable)
	news.Linked, news.Voting = !wasLinked && p.Linked(), !wasVoting && p.Voting()
	return news, true
}

// noteHearing takes from a heartbeat what it says of the way that it came.
func (p *Peer) noteHearing(m *wire.Message, wasNear bool) {
	heard := hearing{heard: true, mutual: m.Beat.You && p.listens, at: p.table.now}
	if m.Kind != wire.KindBeat {
		if !p.fresh(p.far) {
			p.table.BeatSoon()
		}
		p.far, p.reaches = heard, m.Reaches
		return
	}
	p.direct, p.closed = heard, false
	if p.lane.Reported(m.Ticket); p.Near() {
		p.far = hearing{} // or a crash would go unnoticed until the last far heartbeat had aged
	}
	if p.Near() != wasNear || !slices.Equal(p.reaches, m.Reaches) {
		p.reaches = m.Reaches
		p.table.findRoutes()
	}
}
