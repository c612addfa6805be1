package mux

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

// Channel is one group's share of a Mux. Its methods are safe for concurrent use.
type Channel struct {
	m    *Mux
	name string
	// self is nil once the channel is closed. It and routes are replaced whole, under Mux.mu.
	self   atomic.Pointer[identity]
	routes atomic.Pointer[routeList]

	// calling is held during each callback. It guards to.
	calling sync.Mutex
	to      Receiver
}

// Send queues m, whose Data it shares, and which may wait for the next Flush. It never
// blocks. It drops the message if to is no host that is known, the host cannot be
// reached, the group has used up its share of the queue, or m is too large.
func (c *Channel) Send(to string, m *log.Message) {
	self, r := c.self.Load(), c.route(to)
	if r == nil {
		r = c.guestRoute(to)
	}
	if self == nil || r == nil {
		return
	}
	l := bridge.Bulk
	if m.Urgent() {
		l = bridge.Urgent
	}
	it := newItem(recordMessage, self)
	it.head, it.data = heads.Append(it.head, m), m.Data
	if len(it.head) > maxHead || len(it.data) > maxData(l) {
		c.m.below.Warn("dropped a message that is too large", to,
			"peer", to, "group", c.name, "kind", int(m.Kind), "head", len(it.head), "data", len(it.data))
	} else if r.host.lanes[l].push(&r.flows[l], it, &c.self) {
		r.flows[l].unflushed.Store(true)
		return
	}
	it.release()
	if l == bridge.Urgent && !r.lost.Swap(true) {
		// The watcher is not woken. Told at once, the group would only send more into a full queue.
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		c.m.unsettled = append(c.m.unsettled, r)
	}
}

// Flush starts writing what Send has queued, and never waits for the network. A group that
// has a lane to itself writes at once. Among many, it leaves one write to serve them all.
func (c *Channel) Flush() {
	for _, r := range c.allRoutes() {
		for l := range r.flows {
			if f := &r.flows[l]; f.unflushed.Load() && f.unflushed.Swap(false) {
				r.host.lanes[l].flush(f)
			}
		}
	}
}

// SetClaim sets all that the group says of itself, for the messages sent from now on.
// A new incarnation or session drops what is queued, and peers are told Down and Up. The group is
// told again of each peer that is down. The ID cannot change: a call that tries is logged and ignored.
// One that changes nothing is cheap.
func (c *Channel) SetClaim(own log.Claim) {
	m := c.m
	if own.Member.ID != m.id {
		m.below.Warn("a group cannot change its ID", "", "group", c.name, "id", m.id, "new", own.Member.ID)
		return
	}
	own.Addr = ""
	if old := c.self.Load(); old == nil || old.claim(m.id) == own {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	old := c.self.Load()
	if old == nil {
		return
	}
	next := newIdentity(c.name, old.serial, own)
	anew := next.incarnation != old.incarnation || next.session != old.session
	if anew {
		m.serial++
		next.serial = m.serial
	}
	c.self.Store(next)
	c.announce(anew)
	if anew {
		for _, r := range c.allRoutes() {
			r.renewed.Store(true)
			m.unsettled = append(m.unsettled, r)
		}
		m.poke()
	}
}

// announce tells the hosts that have missed the group to try again, and of a new start,
// all that know the group. The caller holds Mux.mu.
func (c *Channel) announce(anew bool) {
	for _, h := range *c.m.hosts.Load() {
		if _, missed := h.missed[c.name]; missed || anew && c.route(h.id) != nil {
			c.join(h).announce()
		}
	}
}

// DiscoverClaim returns what this group says of itself on the host at addr. The error matches
// [ErrNotOpen] if it is not attached there, and is a refusal if it belongs to another cluster.
// The claim's Protocol is the latest version that both speak.
func (c *Channel) DiscoverClaim(ctx context.Context, addr string) (log.Claim, error) {
	found, latest, err := c.m.below.Discover(ctx, addr, c.name)
	if err != nil {
		return log.Claim{}, err
	}
	self, theirs := c.self.Load(), newIdentity(c.name, 0, found)
	theirs.latest = latest
	switch {
	case self == nil:
		err = net.ErrClosed
	case !self.fits(theirs):
		err = self.refusal(c.m.id, theirs, found.Member.ID)
	default:
		found.Protocol = latest
		return found, nil
	}
	return log.Claim{}, fmt.Errorf("transport: discover %s: %w", addr, err)
}

// Close frees the group's name, and has its peers told Down. Short queues are still sent,
// and long ones discarded. It waits for a callback that is running, and none follows. It
// may be called more than once.
func (c *Channel) Close() error {
	c.calling.Lock()
	defer c.calling.Unlock()
	c.to = nil
	m := c.m
	m.mu.Lock()
	defer m.mu.Unlock()
	last := c.self.Swap(nil)
	if last == nil {
		return nil
	}
	delete(m.channels, c.name)
	changed := false
	for _, r := range c.allRoutes() {
		if r.present {
			r.host.miss(c.name, r.start)
		}
		for l := range r.flows {
			r.host.lanes[l].end(&r.flows[l], last)
		}
		changed = r.setPeer(false, nil) || changed
		r.host.unlist(r)
	}
	c.routes.Store(nil)
	if changed {
		m.redirect()
	}
	return nil
}

// call runs fn, which may call the Receiver, unless the channel is closed.
func (c *Channel) call(fn func(Receiver)) {
	c.calling.Lock()
	defer c.calling.Unlock()
	if c.self.Load() != nil {
		fn(c.to)
	}
}

func (c *Channel) allRoutes() []*route {
	if list := c.routes.Load(); list != nil {
		return list.all
	}
	return nil
}

// route returns nil if the group has had no dealings with the host.
func (c *Channel) route(id string) *route {
	for _, r := range c.allRoutes() {
		if r.host.id == id {
			return r
		}
	}
	return nil
}

// guestRoute returns a route to a host that is no peer of this group, or nil if it is unknown.
func (c *Channel) guestRoute(id string) *route {
	if c.m.host(id) == nil {
		return nil
	}
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if h := c.m.host(id); h != nil && c.self.Load() != nil {
		return c.join(h)
	}
	return nil
}

// join returns the route to h, which it makes if need be. The caller holds Mux.mu, and has seen that c is open.
func (c *Channel) join(h *host) *route {
	r := c.route(h.id)
	if r == nil {
		r = &route{channel: c, host: h}
		c.routes.Store(newRouteList(slices.Concat(c.allRoutes(), []*route{r})))
		h.list(r)
	}
	return r
}
