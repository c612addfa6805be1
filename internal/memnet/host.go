package memnet

import (
	"net"
	"net/netip"
	"slices"
)

// Dialers get the ports from firstEphemeral to 65535 in turn.
const firstEphemeral = 1 << 15

// Host is a machine with one IP.
type Host struct {
	network   *Network
	ip        netip.Addr
	processes []*Process
	dials     uint16
	vanished  bool
}

// Addr returns the host:port of a port on h.
func (h *Host) Addr(port uint16) string { return netip.AddrPortFrom(h.ip, port).String() }

// Start returns a new process on h. A host that had vanished is back with it,
// and resets its old connections as bytes arrive for them.
func (h *Host) Start() *Process {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &Process{host: h, listeners: map[uint16]*listener{}, conns: map[*conn]struct{}{}, killed: make(chan struct{})}
	h.processes = append(h.processes, p)
	if h.vanished {
		h.vanished = false
		for _, r := range n.routes {
			r.transmit()
		}
		n.announce()
	}
	return p
}

// Vanish is a power cut. The host's processes end and no peer is told: their
// connections stay half open, and connects to h hang, until the next Start.
func (h *Host) Vanish() {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	h.vanished = true
	for ends, r := range n.routes {
		for ends[0] == h && len(r.waiting) > 0 {
			p := r.waiting[0]
			p.drop()
			p.closing = nil
		}
	}
	for _, p := range slices.Clone(h.processes) {
		for c := range p.conns {
			c.abort(net.ErrClosed)
		}
		p.kill()
	}
}

func (h *Host) listenerAt(port uint16) *listener {
	for _, p := range h.processes {
		if l := p.listeners[port]; l != nil {
			return l
		}
	}
	return nil
}

func (h *Host) tcpAddr(port uint16) *net.TCPAddr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(h.ip, port))
}

// Process owns listeners and connections, which end with it.
type Process struct {
	host      *Host
	listeners map[uint16]*listener
	conns     map[*conn]struct{}
	killed    chan struct{}
}

// Kill closes all that p has open, as an operating system does for a process
// that has died. From then on p can neither listen nor dial.
func (p *Process) Kill() {
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	p.kill()
}

func (p *Process) kill() {
	if !p.alive() {
		return
	}
	p.host.processes = slices.DeleteFunc(p.host.processes, func(q *Process) bool { return q == p })
	close(p.killed)
	for _, l := range p.listeners {
		l.close()
	}
	for c := range p.conns {
		c.close()
	}
}

func (p *Process) alive() bool { return slices.Contains(p.host.processes, p) }
