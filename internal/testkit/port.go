package testkit

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Port keeps a loopback port open for the whole of a test, while the listeners behind it
// come and go. It passes connections to the latest, and closes them at once while there is none.
type Port struct {
	socket  net.Listener
	current atomic.Pointer[listener]
}

// NewPort reserves an IPv4 loopback port until the test ends.
func NewPort(t testing.TB) *Port {
	t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return PortOver(t, socket)
}

// PortOver takes over socket until the test ends.
func PortOver(t testing.TB, socket net.Listener) *Port {
	p := &Port{socket: socket}
	_ = p.Listen().Close()
	var running sync.WaitGroup
	running.Go(p.accept)
	t.Cleanup(func() {
		_ = p.current.Load().Close()
		_ = socket.Close()
		running.Wait()
	})
	return p
}

// Addr returns the port's host:port.
func (p *Port) Addr() string { return p.socket.Addr().String() }

// Listen returns a listener whose Close does not give up the port.
func (p *Port) Listen() net.Listener {
	l := &listener{addr: p.socket.Addr(), conns: make(chan net.Conn), closed: make(chan struct{})}
	p.current.Store(l)
	return l
}

func (p *Port) accept() {
	for {
		conn, err := p.socket.Accept()
		if err != nil {
			return
		}
		l := p.current.Load()
		select {
		case l.conns <- conn:
		case <-l.closed:
			_ = conn.Close()
		}
	}
}

type listener struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// Accept implements net.Listener.
func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

// Addr implements net.Listener.
func (l *listener) Addr() net.Addr { return l.addr }
