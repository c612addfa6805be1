package memnet

import (
	"net"
	"sync"
)

type listener struct {
	process *Process
	port    uint16
	backlog []*conn
	changed sync.Cond
	closed  bool
}

// Listen opens a port on the process's host.
func (p *Process) Listen(port uint16) (net.Listener, error) {
	mu := &p.host.network.mu
	mu.Lock()
	defer mu.Unlock()
	l := &listener{process: p, port: port, changed: sync.Cond{L: mu}}
	switch {
	case !p.alive():
		return nil, l.failure("listen", net.ErrClosed)
	case p.host.listenerAt(port) != nil:
		return nil, l.failure("listen", errInUse)
	}
	p.listeners[port] = l
	return l, nil
}

// Accept implements [net.Listener].
func (l *listener) Accept() (net.Conn, error) {
	l.changed.L.Lock()
	defer l.changed.L.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, l.failure("accept", net.ErrClosed)
		}
		l.changed.Wait()
	}
	c := l.backlog[0]
	l.backlog = l.backlog[1:]
	return c, nil
}

// Close implements [net.Listener]. Connections that it has handed out stay open.
func (l *listener) Close() error {
	l.changed.L.Lock()
	defer l.changed.L.Unlock()
	if l.closed {
		return l.failure("close", net.ErrClosed)
	}
	l.close()
	return nil
}

func (l *listener) close() {
	for _, c := range l.backlog {
		c.close()
	}
	l.closed, l.backlog = true, nil
	delete(l.process.listeners, l.port)
	l.changed.Broadcast()
}

// Addr implements [net.Listener].
func (l *listener) Addr() net.Addr { return l.process.host.tcpAddr(l.port) }

func (l *listener) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Addr: l.Addr(), Err: err}
}
