package transport

import (
	"fmt"
	"maps"
	"time"

	"github.com/heardof/heardof/log"
)

// roster is the peers and guests by ID. Once published it is never changed.
type roster map[string]*peer

func (r roster) guests() (n int) {
	for _, p := range r {
		if p.guest.Load() {
			n++
		}
	}
	return n
}

// checkRoom refuses a stranger when there is no place for another guest.
func (t *Transport) checkRoom(id string) error {
	if r := t.roster(); r[id] == nil && r.guests() >= t.guestLimit() {
		return fmt.Errorf("%q is not a member, and there are %d guests already", id, t.guestLimit())
	}
	return nil
}

func (t *Transport) roster() roster { return *t.peers.Load() }

// peer returns nil for an ID that is neither a peer's nor a guest's.
func (t *Transport) peer(id string) *peer { return t.roster()[id] }

// publish makes next the roster, and starts what its entries lack. The caller
// holds t.mu and has seen that the Transport is open.
func (t *Transport) publish(next roster) {
	old := *t.peers.Swap(&next)
	for id, p := range next {
		if old[id] != p {
			for _, l := range p.out {
				t.running.Go(l.run)
			}
			t.running.Go(func() { t.runCheckups(p) })
		}
		if p.guest.Load() && !p.watched {
			p.watched = true
			t.running.Go(func() { t.watchGuest(p) })
		}
	}
}

// SetPeers replaces Config.Peers, and keeps every connection that works. A guest
// that it names becomes a peer. A peer that it leaves out becomes a guest if it
// has an inbound connection and there is room, and is otherwise closed. SetPeers
// does not wait for callbacks, so one about a closed peer may still follow.
func (t *Transport) SetPeers(addrs map[string][]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	next := maps.Clone(t.roster())
	for id, candidates := range addrs {
		if id == t.cfg.Self.ID {
			continue
		}
		p := next[id]
		if p == nil {
			p = t.newPeer(newContact(id))
			next[id] = p
		}
		promoted := p.guest.Swap(false)
		if p.addrs.give(candidates) || promoted {
			p.hurry()
		}
		if promoted {
			t.running.Go(func() { t.announce(p) })
		}
	}
	for id, p := range next {
		if _, named := addrs[id]; named || p.guest.Load() {
			continue
		}
		if _, absent := p.absence(); absent || next.guests() >= t.guestLimit() {
			p.cancel(nil)
			delete(next, id)
			continue
		}
		p.guest.Store(true)
		p.hurry()
	}
	t.publish(next)
}

// seat attaches an inbound connection that was answered as self, and makes a
// guest of its dialer if need be. Things may have changed since the answer.
func (t *Transport) seat(self log.Claim, id string, c *tie) (*peer, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.ctx.Err(); err != nil {
		return nil, err
	}
	if !sameStart(self, *t.self.Load()) {
		return nil, errReplaced
	}
	if err := t.checkRoom(id); err != nil {
		return nil, refusalBy(self.Member.ID, err.Error())
	}
	p := t.peer(id)
	if p == nil {
		p = t.newPeer(newContact(id))
		p.guest.Store(true)
		next := maps.Clone(t.roster())
		next[id] = p
		t.publish(next)
	}
	if err := p.attach(c); err != nil {
		return nil, refusalBy(self.Member.ID, err.Error())
	}
	return p, nil
}

// watchGuest runs until p is dropped or becomes a peer. It hangs up on an idle
// guest, or two nodes that are each other's guests would stay so for ever.
func (t *Transport) watchGuest(p *peer) {
	active := time.Now()
	for sleep(p.ctx, t.timing.linger/4) && t.keepGuest(p) {
		if p.used.Swap(false) {
			active = time.Now()
		} else if time.Since(active) >= t.timing.guestIdle {
			p.hangUp()
		}
	}
}

// keepGuest drops a guest that has gone, and reports whether p is still one.
func (t *Transport) keepGuest(p *peer) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.ctx.Err() != nil || !p.guest.Load() {
		p.watched = false
		return false
	}
	if since, absent := p.absence(); !absent || time.Since(since) < t.timing.linger {
		return true
	}
	p.cancel(nil)
	next := maps.Clone(t.roster())
	delete(next, p.id)
	t.publish(next)
	return false
}
