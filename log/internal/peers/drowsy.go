package peers

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// This file times the heartbeats of a watched replica. Package sleep says how alert that is.

// Alertness is how near to sleep a replica is. The numbers are part of the wire format.
type Alertness uint8

const (
	// Awake means that it has work, or has had some lately.
	Awake Alertness = iota
	// Drowsy means that it has none, and waits for its peers to say the same.
	Drowsy
	// Asleep means that they have.
	Asleep
)

// strideSlots is how far the log may grow before a heartbeat tells of it. Peers go by that
// number in feeding members without a vote, and in choosing a successor.
const strideSlots = 2 * members.Window

// Alertness returns what the replica's heartbeats say of it.
func (t *Table) Alertness() Alertness { return t.heartbeat.alertness }

// SetAlertness changes that. Brisk says that peers may be waiting for this replica's progress, which
// is then told at each tick.
func (t *Table) SetAlertness(a Alertness, brisk bool) {
	h := &t.heartbeat
	h.slept, h.alertness, h.brisk = h.alertness == Asleep, a, brisk
}

// TakeNews reports whether the replica's links or its part in elections have changed since the last call.
func (t *Table) TakeNews() (news bool) {
	news, t.heartbeat.news = t.heartbeat.news, false
	return news
}

// Drowsy reports whether the peer has lately said that it has no work, knowing all of this replica's news.
// A link that is broken without the runtime's knowledge needs ticks to be found whole again.
func (p *Peer) Drowsy() bool {
	x := &p.exchange
	way := p.Near() || (p.Linked() && p.table.outage(p.ID()) != nil)
	return way && !p.owesRoster() && x.alertness != Awake && x.acked >= x.awaited && p.Silence() <= 3*timing.WatchedIdleTicks
}

// owesRoster reports whether a watched replica has a link with the peer, but no roster of its present
// start. A sleeper repeats none by itself, so a lost one would leave the peer's old metadata in place for good.
func (p *Peer) owesRoster() bool {
	return p.table.watched && p.Linked() && p.Meta.Session != p.Holder()
}

// draftWatched is the end of [Table.Draft]. Who is heard can wait for the next tick, so a
// group that starts does not tell every peer of every link in turn.
func (t *Table) draftWatched(b *wire.Beat) bool {
	h := &t.heartbeat
	if *b != h.said {
		rest := *b
		rest.Hears, rest.Links, rest.Lacks = h.said.Hears, h.said.Links, h.said.Lacks
		h.said, h.due, h.soon = *b, h.due || rest != h.said, true
	}
	if h.due || h.soon {
		h.news = true
		for _, p := range t.all {
			p.Doubt()
		}
	}
	return h.due || h.owed || h.draftedAt != t.now
}

// beatWatched is [Table.Beat]. A replica that has no work says so once, and then repeats it until it sleeps.
func (t *Table) beatWatched(b *wire.Beat) {
	h := &t.heartbeat
	// Confirmed follows the peers' heartbeats, so each round of them would cause another.
	h.sent.Confirmed = b.Confirmed
	changed, all := *b != h.sent, h.due
	switch {
	case h.alertness != Awake:
		all = all || changed || h.soon || h.sentAwake || (h.alertness == Drowsy && t.TicksToBeat() <= 0)
	case h.draftedAt != t.now:
		all = all || h.soon || t.TicksToBeat() <= 0 || (changed && h.brisk) || b.Decided >= h.sent.Decided+strideSlots
	}
	if h.draftedAt, h.owed = t.now, false; all {
		h.sent, h.sentAt, h.sentAwake, h.due, h.soon = *b, t.now, h.alertness == Awake, false, false
	}
	for _, p := range t.all {
		x := &p.exchange
		// An answer from a sleeper says Asleep, which asks for none. One from a drowsy replica is sent once for each serial number.
		answer := x.asks && h.alertness != Awake && (h.slept || x.echoed != x.seen)
		if x.asks = false; all || x.owed || answer {
			p.sendBeat(*b)
		}
	}
}
