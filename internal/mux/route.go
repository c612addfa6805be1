package mux

import (
	"sync/atomic"

	"github.com/heardof/heardof/internal/bridge"
)

// routeList is a channel's routes. Those of a small group are in the same allocation, which saves each Send a cache miss.
type routeList struct {
	all   []*route
	small [5]*route
}

func newRouteList(routes []*route) *routeList {
	list := new(routeList)
	list.all = append(list.small[:0], routes...)
	return list
}

// route is one group's dealings with one other host: what it has queued, and what it has been told.
type route struct {
	channel *Channel
	host    *host
	flows   [bridge.Lanes]flow

	// Mux.mu guards addrs, which are those of SetPeers, and place, the index in host.routes.
	addrs []string
	place int32
	// peer says that SetPeers names the host.
	peer atomic.Bool
	// breaks is the host's count of them when the group was last told.
	breaks atomic.Uint32
	// lost says that the group is owed a Down and an Up, whatever that count.
	lost atomic.Bool
	// renewed says that the group has begun a new start, which knows nothing of what the last was told.
	renewed atomic.Bool

	// Channel.calling guards the rest.

	// start is the latest that is known of the group on that host. present says that it has not ended.
	start   serial
	present bool
	// heard says that a Receive has come since the last Down, lapsed that no Up has, and down that neither has.
	heard, lapsed, down bool
	// owed says that Up is due once the host is up.
	owed bool
	// refused says that the group there refuses this one.
	refused bool
	// refusals is the host's count of them when the group was told of one, or else zero.
	refusals uint32
}

func (r *route) call(fn func(Receiver)) { r.channel.call(fn) }

func (r *route) tellDown(to Receiver) {
	if r.heard = false; !r.down {
		r.down, r.lapsed = true, true
		to.Down(r.host.id)
	}
}

// tellAccepted takes back a refusal by the group on the other host.
func (r *route) tellAccepted(to Receiver) {
	if r.refused {
		r.refused = false
		to.Refused(r.host.id, nil)
	}
}

// follow reports whether s is the latest start of the group on the other host. The two lanes
// overtake each other, so an earlier one may still be heard after it.
func (r *route) follow(to Receiver, s serial) bool {
	switch {
	case s == r.start:
		return true
	case s.before(r.start):
		return false
	case r.heard:
		r.tellDown(to)
	}
	r.start, r.present = s, true
	return true
}

// settle tells the group what it has yet to hear of the host.
func (r *route) settle(to Receiver) {
	peer := r.peer.Load()
	lost := r.lost.Swap(false)
	seen := r.breaks.Load()
	v := r.host.view()
	if r.renewed.Swap(false) && r.down {
		r.down = false
		r.tellDown(to)
	}
	if peer && v.breaks != seen || lost {
		r.breaks.Store(v.breaks)
		r.owed = true
		r.tellDown(to)
	}
	switch {
	case peer && v.refusal != nil && r.refusals != v.refusals:
		r.refusals = v.refusals
		to.Refused(r.host.id, v.refusal)
	case v.refusal == nil && r.refusals != 0:
		r.refusals, r.refused = 0, false
		to.Refused(r.host.id, nil)
	}
	if r.owed && v.up {
		r.owed, r.down, r.lapsed = false, false, false
		to.Up(r.host.id)
	}
}

// announce says that the group is here, and drops what its earlier starts have queued.
// The caller holds Mux.mu, and has seen that the channel is open.
func (r *route) announce() {
	delete(r.host.missed, r.channel.name)
	for l := range r.flows {
		r.host.lanes[l].announce(&r.flows[l], r.channel.self.Load())
	}
}
