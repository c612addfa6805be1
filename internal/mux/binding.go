package mux

import "github.com/heardof/heardof/internal/bridge"

// binding is a group of another host, as one inbound connection knows it. It does for
// the group what a handshake does for a lone node.
type binding struct {
	identity
	// judged is the identity that the group on this host had when the binding was last judged.
	// route is nil unless it was admitted.
	judged *identity
	route  *route
	// denied says that it was turned away, at the watcher's tick deniedAt.
	deniedAt uint32
	denied   bool
	// greeted says that the group on this host has heard of it since it was admitted.
	greeted bool
}

// pass calls fn with the Receiver that b may speak to, if there is one.
func (s *sink) pass(b *binding, fn func(Receiver)) {
	for passed := false; !passed; {
		if (b.route == nil || b.route.channel.self.Load() != b.judged) && !s.admit(b) {
			return
		}
		r := b.route
		r.call(func(to Receiver) {
			if passed = r.channel.self.Load() == b.judged; !passed || !r.follow(to, b.serial) {
				return
			}
			if !b.greeted {
				b.greeted = true
				r.tellAccepted(to)
				if s.addr != "" {
					to.Located(b.member(s.host.id), s.addr)
				}
			}
			fn(to)
		})
	}
}

// admit judges b. If it is turned away, its sender is told.
func (s *sink) admit(b *binding) bool {
	h, m := s.host, s.host.m
	for {
		c, self := m.find(b.name)
		now, admitted := m.ticks.Load(), false
		if !b.denied || self != b.judged || now-b.deniedAt >= failureTicks {
			b.deniedAt, admitted = now, s.screen(b, c, self)
		}
		// The answer is queued under the lock, so that it cannot follow the news of a later Attach.
		m.mu.Lock()
		if c != m.channels[b.name] || c != nil && c.self.Load() != self {
			m.mu.Unlock()
			b.denied = false
			continue
		}
		b.judged, b.route, b.denied, b.greeted = self, nil, !admitted, false
		if admitted && m.host(h.id) == h {
			b.name, b.route = c.name, c.join(h)
			if _, missed := h.missed[b.name]; missed {
				b.route.announce()
			}
		} else {
			h.deny(b, self)
		}
		m.mu.Unlock()
		return b.route != nil
	}
}

// screen reports whether b may speak to c, which is nil if the group is not attached.
func (s *sink) screen(b *binding, c *Channel, self *identity) bool {
	claim := b.claim(s.host.id)
	if !s.host.m.cfg.Screen(b.name, claim, c != nil) || c == nil {
		return false
	}
	if self.sharesVersion(&b.identity) && self.foreign(&b.identity) {
		c.call(func(to Receiver) { to.Foreign(claim) })
	}
	return self.fits(&b.identity)
}

// deny tells the sender of b that its messages are dropped. The caller holds Mux.mu.
func (h *host) deny(b *binding, self *identity) {
	h.miss(b.name, b.serial)
	record := appendBytes(appendWord([]byte{recordAbsent}, uint64(b.serial)), b.name)
	if self != nil && !self.fits(&b.identity) {
		record = appendIdentity(appendWord([]byte{recordRefusal}, uint64(b.serial)), self)
	}
	h.lanes[bridge.Urgent].tell(record)
}

// find returns a channel and its identity, or neither.
func (m *Mux) find(name string) (*Channel, *identity) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.channels[name]; c != nil {
		return c, c.self.Load()
	}
	return nil, nil
}

// withRoute calls fn if a group is attached, and has had dealings with h.
func (h *host) withRoute(name string, fn func(r *route, self *identity, to Receiver)) {
	if c, self := h.m.find(name); c != nil {
		if r := c.route(h.id); r != nil {
			r.call(func(to Receiver) { fn(r, self, to) })
		}
	}
}

// onDenial takes the answer to messages of the start with the serial of. Unless theirs is
// nil, it is the group that refuses them.
func (h *host) onDenial(name string, of serial, theirs *identity) {
	h.withRoute(name, func(r *route, self *identity, to Receiver) {
		if self.serial != of {
			return
		}
		if theirs == nil || self.fits(theirs) {
			r.tellAccepted(to)
		} else if !r.refused {
			r.refused = true
			to.Refused(h.id, self.refusal(h.m.id, theirs, h.id))
		}
		r.tellDown(to)
	})
}

func (s *sink) onHere(b *binding) {
	s.host.withRoute(b.name, func(r *route, self *identity, to Receiver) {
		if r.follow(to, b.serial) && self.fits(&b.identity) {
			r.tellAccepted(to)
		}
		if r.lapsed {
			r.owed = true
			r.settle(to)
		}
	})
}

// onEnd comes on both lanes, so a message that the first has overtaken is followed by another Down.
func (s *sink) onEnd(b *binding) {
	h := s.host
	h.withRoute(b.name, func(r *route, _ *identity, to Receiver) {
		if r.follow(to, b.serial) {
			r.present = false
			r.tellAccepted(to)
			r.tellDown(to)
		}
	})
	h.m.mu.Lock()
	defer h.m.mu.Unlock()
	if h.missed[b.name] == b.serial {
		delete(h.missed, b.name)
	}
}
