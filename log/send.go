package log

// tell sends a message straight to a member, or to whoever has its ID if the
// incarnation is zero.
func (r *Replica) tell(to Member, m Message) {
	m.Life = r.life()
	if r.epoch != nil {
		m.Epoch = r.epoch.Epoch
	}
	r.post(to, m)
}

func (r *Replica) post(to Member, m Message) {
	if r.out.Err == nil {
		m.To = to.Incarnation
		r.out.Messages = append(r.out.Messages, Envelope{To: to.ID, Message: m})
	}
}

// send sends a message to a peer, through a third replica if only that one has
// a link to it. Rounds and reads then find their quorum whenever the voters are
// connected through a hub. Heartbeats never take a detour, so that elections
// see the links as they are.
func (r *Replica) send(p *peer, m Message) {
	if hub := r.hub(p); hub != nil {
		p, m.Detour = hub, &Detour{From: r.identity.Self, To: p.Member}
	}
	r.tell(p.Member, m)
}

// hub returns the voter through which to reach p, or nil for the straight way.
func (r *Replica) hub(p *peer) *peer {
	if p.seated && !r.linked(p) {
		for _, hub := range r.peers {
			if r.voting(hub) && hub.beat.Links.Has(p.seat) {
				return hub
			}
		}
	}
	return nil
}

func (r *Replica) reachable(p *peer) bool { return r.alive(p) || r.hub(p) != nil }

// passOn is the hub's part.
func (r *Replica) passOn(m *Message) {
	if r.peer(m.Detour.To) != nil {
		r.post(m.Detour.To, *m)
	}
}
