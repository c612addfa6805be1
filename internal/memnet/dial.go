package memnet

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// Dial connects to an ip:port, which takes a round trip. It hangs while either
// direction is cut or no host has the IP, and is refused if nothing listens on
// the port. There are no host names. The context bounds only the connecting.
func (p *Process) Dial(ctx context.Context, addr string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	c, err := p.dial(ctx, to)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: err}
	}
	return c, nil
}

func (p *Process) dial(ctx context.Context, to netip.AddrPort) (*conn, error) {
	n := p.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for travelled := false; ; {
		roundTrip, open := n.path(p.host, n.hosts[to.Addr()])
		var answered <-chan time.Time
		var changed <-chan struct{}
		switch {
		case !p.alive():
			return nil, net.ErrClosed
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !open:
			changed = n.changed
		case !travelled:
			answered = time.After(roundTrip)
		default:
			return p.knock(n.hosts[to.Addr()], to.Port())
		}
		travelled = open
		n.mu.Unlock()
		select {
		case <-answered:
		case <-changed:
		case <-ctx.Done():
		case <-p.killed:
		}
		n.mu.Lock()
	}
}

// path reports whether a connect gets an answer, and after how long.
func (n *Network) path(from, to *Host) (roundTrip time.Duration, open bool) {
	if to == nil || to.vanished {
		return 0, false
	}
	out, back := n.route(from, to), n.route(to, from)
	return out.Delay + back.Delay, !out.Cut && !back.Cut
}

func (p *Process) knock(h *Host, port uint16) (*conn, error) {
	l := h.listenerAt(port)
	if l == nil {
		return nil, errRefused
	}
	p.host.dials++
	near, far := connect(p, l.process, p.host.tcpAddr(p.host.dials|firstEphemeral), h.tcpAddr(port))
	l.backlog = append(l.backlog, far)
	l.changed.Signal()
	return near, nil
}
