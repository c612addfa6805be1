// Package memnet is a TCP network in memory, with delay, bandwidth and faults.
//
// It opens no socket, and it waits only on channels, timers and [sync.Cond]. So
// a Network that is made inside a [testing/synctest] bubble runs in virtual time.
//
// A [Network] has hosts, a [Host] runs processes, and a [Process] owns listeners
// and connections. All of them are safe for concurrent use.
package memnet

import (
	"net/netip"
	"sync"
)

// Network is a set of hosts, with a link from each to each.
type Network struct {
	// mu guards everything in the network. Nothing waits while holding it.
	mu       sync.Mutex
	standard Link
	hosts    map[netip.Addr]*Host
	routes   map[[2]*Host]*route
	// changed is closed and replaced when a connect that hangs may get through.
	changed chan struct{}
}

// New returns a network with no hosts, whose links start as standard.
func New(standard Link) *Network {
	return &Network{
		standard: standard, hosts: map[netip.Addr]*Host{}, routes: map[[2]*Host]*route{},
		changed: make(chan struct{}),
	}
}

// AddHost returns a new host. The first has the IP 10.0.0.1, and each further one the next.
func (n *Network) AddHost() *Host { return n.AddHostIn(10) }

// AddHostIn is AddHost with another first byte in the IP.
func (n *Network) AddHostIn(first byte) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	number := len(n.hosts) + 1
	h := &Host{network: n, ip: netip.AddrFrom4([4]byte{first, byte(number >> 16), byte(number >> 8), byte(number)})}
	n.hosts[h.ip] = h
	n.announce()
	return h
}

// Link returns the state of the link from one host to another.
func (n *Network) Link(from, to *Host) Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.route(from, to).Link
}

// SetLink changes one direction between two hosts. Bytes that have left the
// sender already still arrive, and at the time that they were due.
func (n *Network) SetLink(from, to *Host, l Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.route(from, to)
	r.Link = l
	r.transmit()
	n.announce()
}

// Carried returns how many bytes have left one host for another.
func (n *Network) Carried(from, to *Host) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.route(from, to).carried
}

// Reset breaks every connection between two hosts, at both ends and at once.
func (n *Network) Reset(a, b *Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range a.processes {
		for c := range p.conns {
			if c.peer.process.host == b {
				c.abort(errReset)
				c.peer.abort(errReset)
			}
		}
	}
}

func (n *Network) route(from, to *Host) *route {
	r := n.routes[[2]*Host{from, to}]
	if r == nil {
		r = &route{Link: n.standard, to: to}
		n.routes[[2]*Host{from, to}] = r
	}
	return r
}

func (n *Network) announce() {
	close(n.changed)
	n.changed = make(chan struct{})
}
