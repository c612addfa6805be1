package peers

import (
	"slices"

	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// The runtime of a watched replica reports which peers' hosts it has lost, so heartbeats can be
// rare and silence can last long. A mistake then takes long to wear off, and in sleep it never does.
// So heartbeats between watched replicas carry a serial number, which rises with each piece of
// news, and repeat the last one that came the other way. That shows whether a peer has had the
// news, and whether its heartbeat was sent after its host was reported lost.

// maxOutages bounds the reports that a table remembers.
const maxOutages = 256

// outage is the runtime's report that an ID is disconnected. It stands until the runtime takes it
// back, or a peer with that ID has shown that the link works again.
type outage struct {
	id string
	// spoke says that a message has come from the ID since, last at tick spokeAt. It may be an old one.
	spoke   bool
	spokeAt uint64
}

// exchange is the state of the serial numbers between a watched replica and one peer.
type exchange struct {
	serial  uint64 // this replica's latest
	sent    uint64 // the last that went out
	acked   uint64 // the last that the peer has repeated
	awaited uint64 // the peer must repeat this one before the replica sleeps
	// A heartbeat of the peer's start lapsed counts only if it repeats proof.
	proof, lapsed uint64

	seen, echoed uint64 // the peer's latest, and the last that was repeated to it

	alertness Alertness // as of the peer's last heartbeat
	asks      bool      // that heartbeat was drowsy, and has come since the last Output
	owed      bool      // a heartbeat is due at once, for this peer alone
}

// restart forgets what the peer's last start has said.
func (x *exchange) restart() { x.acked, x.seen, x.echoed, x.alertness = 0, 0, 0, Awake }

// Watched reports whether the runtime watches the peers' hosts.
func (t *Table) Watched() bool { return t.watched }

// Stretch returns what a time that only guards against unreported faults is for this replica.
func (t *Table) Stretch(ticks uint64) uint64 {
	if t.watched {
		return timing.WatchedFactor * ticks
	}
	return ticks
}

// patience is how many ticks of silence make a peer count as failed.
func (t *Table) patience() uint64 { return t.Stretch(timing.SuspectTicks) }

func (t *Table) outage(id string) *outage {
	if i := slices.IndexFunc(t.outages, func(o outage) bool { return o.id == id }); i >= 0 {
		return &t.outages[i]
	}
	return nil
}

func (t *Table) endOutage(id string) {
	if t.outages = slices.DeleteFunc(t.outages, func(o outage) bool { return o.id == id }); len(t.outages) == 0 {
		t.outages = nil
	}
}

// Disconnected notes that the connection from an ID has closed. For a watched replica a repeat is
// no news, as each message to a host without the group may bring one.
func (t *Table) Disconnected(id string) {
	for _, p := range t.all {
		if p.ID() == id {
			t.out.Changed = t.out.Changed || (t.watched && p.Heard())
			p.direct.heard, p.closed = false, true
			p.exchange.proof, p.exchange.lapsed = p.nextSerial(), p.Holder()
		}
	}
	t.findRoutes()
	if o := t.outage(id); o != nil {
		o.spoke = false
	} else if t.watched && len(t.outages) < maxOutages {
		t.outages = append(t.outages, outage{id: id})
	}
}

// Connected notes that the link to an ID is back. A peer with that ID must then be heard anew.
func (t *Table) Connected(id string) {
	t.endOutage(id)
	for _, p := range t.all {
		if p.ID() == id {
			p.Doubt()
			p.beatNow()
		}
	}
}

// Spoke notes that a message has come from an ID.
func (t *Table) Spoke(id string) {
	if o := t.outage(id); o != nil {
		o.spoke, o.spokeAt = true, t.now
	}
}

// Absent reports whether an ID is disconnected and silent.
func (t *Table) Absent(id string) bool {
	o := t.outage(id)
	return o != nil && (!o.spoke || t.now-o.spokeAt > t.patience())
}

// Gone reports whether there is no way to the peer, and no need to keep trying: either its host's
// return will be reported, or another directory runs under its ID.
func (p *Peer) Gone() bool {
	t := p.table
	return p.Suspected() && p.via == nil &&
		(t.outage(p.ID()) != nil || t.Any(func(other *Peer) bool { return other.ID() == p.ID() && other.Alive() }))
}

// Doubt keeps the replica from sleeping until the peer has answered a later heartbeat.
func (p *Peer) Doubt() {
	if x := &p.exchange; x.awaited <= x.sent {
		x.awaited = p.nextSerial()
	}
}

// nextSerial raises the number for the peer. The table counts, since a member that ceases to be
// a peer and becomes one again would drop heartbeats whose numbers had started over.
func (p *Peer) nextSerial() uint64 {
	p.table.serial++
	p.exchange.serial = p.table.serial
	return p.exchange.serial
}

// beatNow has a heartbeat sent with the next Output. A watched replica spares the other peers.
func (p *Peer) beatNow() {
	if h := &p.table.heartbeat; p.table.watched {
		p.exchange.owed, h.owed = true, true
	} else {
		h.due = true
	}
}

// timely takes the serial numbers from a heartbeat, and reports whether that tells how the peer is now.
// A heartbeat that was under way when its sender's host failed would otherwise bring the peer back to life.
func (p *Peer) timely(m *wire.Message) bool {
	t, x, direct := p.table, &p.exchange, m.Kind == wire.KindBeat
	if m.Slot < x.seen {
		return false
	}
	x.seen = m.Slot
	if m.Session == t.session {
		x.acked = max(x.acked, m.Round)
	}
	proved := m.Session == t.session && m.Round >= x.proof
	late := direct && p.closed && m.Life.Session == x.lapsed && !proved
	if (late && x.sent != x.serial) || ((late || !m.Beat.You) && x.echoed != x.seen) {
		p.beatNow()
	}
	if late {
		t.heartbeat.news = true // so that the question is repeated
		return false
	}
	if direct && proved && m.Beat.You {
		t.endOutage(p.ID())
	}
	if x.alertness = Alertness(min(m.Phase, uint64(Asleep))); x.alertness == Drowsy {
		x.asks, t.heartbeat.owed = true, true
	}
	return true
}

// number puts the serial numbers on a heartbeat for the peer.
func (p *Peer) number(m *wire.Message) {
	x := &p.exchange
	m.Slot, m.Round, m.Phase = x.serial, x.seen, uint64(p.table.heartbeat.alertness)
	x.sent, x.echoed, x.owed = x.serial, x.seen, false
}
