package log

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/route"
)

// tell sends a message straight to a member, or to whoever has its ID if the
// incarnation is zero.
func (r *Replica) tell(to Member, m Message) {
	r.sign(&m)
	r.post(to, &m)
}

// sign fills in what every message says of its author.
func (r *Replica) sign(m *Message) {
	m.Life = r.life()
	if r.epoch != nil {
		m.Epoch = r.epoch.Epoch
	}
	m.Seal = m.seal(r.identity.Self.Incarnation)
}

func (r *Replica) post(to Member, m *Message) {
	if r.out.Err == nil && !r.quiet() {
		m.To = to.Incarnation
		r.out.Messages = append(r.out.Messages, Envelope{To: to.ID, Message: *m})
	}
}

// send sends a message to a peer, through other members if it is no neighbour.
func (r *Replica) send(p *peer, m Message) {
	next := r.nextHop(p, &m)
	if next != p {
		m.Detour = &Detour{From: r.identity.Self, To: p.Member}
	}
	r.sign(&m)
	r.hand(next, &m)
}

// hand puts a message on the link to p.
func (r *Replica) hand(p *peer, m *Message) {
	if !m.Urgent() {
		p.lane.Sent(r.now, uint64(len(m.Data)/slowLinkBytes))
	}
	r.post(p.Member, m)
}

// nextHop returns the peer to which a message for p goes first. A route may lead
// to a member that is dead, so bulk data takes one only while heartbeats come back.
func (r *Replica) nextHop(p *peer, m *Message) *peer {
	switch {
	case r.near(p):
		return p
	case p.via != nil && (m.Urgent() || m.Detour != nil || r.alive(p)):
		return p.via
	default:
		return cmp.Or(r.hub(p), p)
	}
}

// hub returns a voter that is a neighbour both of p and of this replica. That is
// the only detour which members of an earlier release know, as they tell of no routes.
func (r *Replica) hub(p *peer) *peer {
	if p.seated && !r.near(p) {
		for _, hub := range r.peers {
			if r.near(hub) && r.level(hub) && hub.beat.Links.Has(p.seat) {
				return hub
			}
		}
	}
	return nil
}

func (r *Replica) reachable(p *peer) bool { return r.alive(p) || r.hub(p) != nil }

// passOn takes another replica's message one link further.
func (r *Replica) passOn(m Message) {
	d := *m.Detour
	if p := r.peer(d.To); p != nil && int(d.Hops) < len(r.peers) {
		d.Hops++
		m.Detour = &d
		r.hand(r.nextHop(p, &m), &m)
	}
}

// findRoutes works out the way to each peer that is no neighbour, and what this
// replica can offer its neighbours in turn.
func (r *Replica) findRoutes() {
	var neighbours []route.Neighbour
	for _, p := range r.peers {
		if len(p.reaches) > 0 && r.near(p) {
			neighbours = append(neighbours, route.Neighbour{Name: uint64(p.Incarnation), Reaches: p.reaches})
		}
	}
	reaches := make([]route.Hop, 0, MaxMembers)
	for _, p := range r.peers {
		name := uint64(p.Incarnation)
		if p.via = nil; r.near(p) {
			reaches = append(reaches, route.Hop{To: name, Via: name, Length: 1, Session: p.record.Holder.Session})
		} else if hop, found := route.Find(uint64(r.identity.Self.Incarnation), name, neighbours, len(r.peers)); found {
			p.via = r.peers[slices.IndexFunc(r.peers, func(via *peer) bool { return uint64(via.Incarnation) == hop.Via })]
			if r.linked(p) {
				hop.Session = p.record.Holder.Session
			}
			reaches = append(reaches, hop)
		}
	}
	if !slices.Equal(reaches, r.reaches) {
		r.reaches, r.election.beatSoon = slices.Clone(reaches), true
	}
}
