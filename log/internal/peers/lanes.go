package peers

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// laneTicks is how many ticks of a watched replica count as one for its lanes. Arrivals are
// reported in heartbeats, and its peers send fewer.
const laneTicks = 4

func (t *Table) laneTime() uint64 {
	if t.watched {
		return t.now / laneTicks
	}
	return t.now
}

// Arriving notes that some of a message that is not urgent has come from the peer.
func (p *Peer) Arriving() { p.arrivals++ }

// CheckLinks runs each tick. It finds the links whose heartbeats arrive while their
// bulk data does not. Such a link counts as cut, so that messages and elections go around it.
func (t *Table) CheckLinks() {
	if t.watched && t.now%laneTicks != 0 {
		return
	}
	for _, p := range t.all {
		switch {
		case !p.Modern():
			p.lane = lane.Watch{}
		case !p.Heard() || !p.listens:
			p.lane.Excuse(t.laneTime())
		case p.lane.Tick(t.laneTime()):
			pulse := wire.Message{Kind: wire.KindEcho}
			t.sign(&pulse)
			p.hand(&pulse)
		}
	}
	t.findRoutes()
}

// Echo returns the echo that tells when all that p had to send has come or is lost.
// It is nil if none can return, or if p is nil.
func (p *Peer) Echo() *lane.Echo {
	if p == nil || !p.Modern() || !p.Linked() {
		return nil
	}
	return &p.echo
}

// OnEcho takes in a KindEcho or a KindEchoReply.
func (p *Peer) OnEcho(m *wire.Message) {
	switch {
	case m.Kind == wire.KindEcho && m.Ticket != 0:
		p.echo.Owe(lane.Ticket{Session: m.Session, Number: m.Ticket})
	case m.Kind == wire.KindEchoReply && m.Session == p.table.session:
		p.echo.Returned(m.Ticket)
	}
}

// SendEchoes must come after all other messages of an Output, since an echo says
// that all before it has been sent.
func (t *Table) SendEchoes() {
	for _, p := range t.all {
		if !p.Linked() {
			continue
		}
		if number := p.echo.Due(t.now); number != 0 {
			p.Send(wire.Message{Kind: wire.KindEcho, Session: t.session, Ticket: number})
		}
		if p.loading {
			continue // its answer is still to be sent
		}
		if ticket, owed := p.echo.Pay(); owed {
			p.Send(wire.Message{Kind: wire.KindEchoReply, Session: ticket.Session, Ticket: ticket.Number})
		}
	}
}

// Loading reports whether stored bytes are being read for the peer. Only one read may
// be under way for each, which bounds the memory that a peer can tie up.
func (p *Peer) Loading() bool { return p.loading }

// Load has the runtime read stored bytes for a peer that is not Loading.
func (p *Peer) Load(l effect.Load) {
	l.For, p.loading = p.member, true
	p.table.out.Loads = append(p.table.out.Loads, l)
}

// Loaded notes that the read for m is done, and returns m's peer if it still is one.
func (t *Table) Loaded(m members.Member) *Peer {
	p := t.Find(m)
	if p != nil {
		p.loading = false
	}
	return p
}
