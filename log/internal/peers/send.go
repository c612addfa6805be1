package peers

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// Tell sends a message straight to a node, which need not be a peer. With a zero
// incarnation it goes to whoever has the ID.
func (t *Table) Tell(to members.Member, m wire.Message) {
	t.sign(&m)
	t.post(to, &m)
}

// Send sends a message to the peer, through other members if it is no neighbour.
func (p *Peer) Send(m wire.Message) {
	next := p.nextHop(&m)
	if next != p {
		m.Detour = &wire.Detour{From: p.table.self, To: p.member}
	}
	p.table.sign(&m)
	next.hand(&m)
}

// PassOn takes another replica's message one link further. One that has passed more
// links than there are peers is going in circles, and is dropped.
func (t *Table) PassOn(m wire.Message) {
	d := *m.Detour
	if p := t.Find(d.To); p != nil && int(d.Hops) < len(t.all) {
		d.Hops++
		m.Detour = &d
		p.nextHop(&m).hand(&m)
	}
}

// sign fills in what every message says of its author.
func (t *Table) sign(m *wire.Message) {
	m.Life = t.Life()
	if t.epoch != nil {
		m.Epoch = t.epoch.Number
	}
	m.Protocol, m.Seal = wire.Protocol, wire.Seal(m, t.self.Incarnation)
	m.SecondSeal = wire.SecondSeal(m)
}

func (t *Table) post(to members.Member, m *wire.Message) {
	if !t.Quiet() {
		m.To = to.Incarnation
		t.out.Messages = append(t.out.Messages, effect.Envelope{To: to.ID, Message: *m})
	}
}

// hand puts a message on the link to p.
func (p *Peer) hand(m *wire.Message) {
	if !m.Urgent() {
		p.lane.Sent(p.table.laneTime(), uint64(len(m.Data)/timing.SlowLinkBytes))
	}
	p.table.post(p.member, m)
}

// nextHop returns the peer to which a message for p goes first. A route may lead
// to a member that is dead, so bulk data takes one only while heartbeats come back.
func (p *Peer) nextHop(m *wire.Message) *Peer {
	switch {
	case p.Near():
		return p
	case p.via != nil && (m.Urgent() || m.Detour != nil || p.Alive()):
		return p.via
	default:
		return cmp.Or(p.Hub(), p)
	}
}

// Hub returns a voter that is a neighbour both of p and of this replica, if p is no
// neighbour itself. Members of the first release tell of no routes, and this is the
// only detour that they know.
func (p *Peer) Hub() *Peer {
	if p.seated && !p.Near() {
		for _, hub := range p.table.all {
			if hub.Near() && hub.Level() && hub.beat.Links.Has(p.seat) {
				return hub
			}
		}
	}
	return nil
}

// findRoutes works out the way to each peer that is no neighbour, and what this
// replica can offer its neighbours in turn.
func (t *Table) findRoutes() {
	var neighbours []route.Neighbour
	for _, p := range t.all {
		if len(p.reaches) > 0 && p.Near() {
			neighbours = append(neighbours, route.Neighbour{Name: uint64(p.member.Incarnation), Reaches: p.reaches})
		}
	}
	reaches := make([]route.Hop, 0, members.MaxMembers)
	for _, p := range t.all {
		name := uint64(p.member.Incarnation)
		if p.via = nil; p.Near() {
			reaches = append(reaches, route.Hop{To: name, Via: name, Length: 1, Session: p.Holder()})
		} else if hop, found := route.Find(uint64(t.self.Incarnation), name, neighbours, len(t.all)); found {
			p.via = t.all[slices.IndexFunc(t.all, func(via *Peer) bool { return uint64(via.member.Incarnation) == hop.Via })]
			if p.Linked() {
				hop.Session = p.Holder()
			}
			reaches = append(reaches, hop)
		}
	}
	if !slices.Equal(reaches, t.reaches) {
		t.reaches, t.heartbeat.soon = slices.Clone(reaches), true
	}
}
