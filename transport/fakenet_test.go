package transport

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// fakeNet is a network in memory, for tests in virtual time.
type fakeNet struct {
	t *testing.T
	// delay is one way. rate is each connection's bytes per second, or zero for any.
	delay time.Duration
	rate  int
	// Adding to forgotten silences the connections that are open, as a firewall
	// does that has lost its state.
	forgotten atomic.Int64
	// pooled has each connection come from another IP, as NAT may.
	pooled bool

	mu    sync.Mutex
	hosts map[string]*fakeHost
	// dials has the start of each connect, by address.
	dials            map[string][]time.Time
	pending, busiest int
}

func newFakeNet(t *testing.T, delay time.Duration, rate int) *fakeNet {
	return &fakeNet{t: t, delay: delay, rate: rate, hosts: map[string]*fakeHost{}, dials: map[string][]time.Time{}}
}

// fakeHost is a net.Listener. Once it has vanished, nothing leaves or reaches it.
type fakeHost struct {
	net      *fakeNet
	addr     fakeAddr
	conns    chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc
	vanished atomic.Bool
}

type fakeAddr string

func (fakeAddr) Network() string  { return "fake" }
func (a fakeAddr) String() string { return string(a) }

func (n *fakeNet) host(addr string) *fakeHost {
	h := &fakeHost{net: n, addr: fakeAddr(addr), conns: make(chan net.Conn)}
	h.ctx, h.cancel = context.WithCancel(n.t.Context())
	n.name(addr, h)
	return h
}

// name makes addr lead to h.
func (n *fakeNet) name(addr string, h *fakeHost) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hosts[addr] = h
}

// start runs a node with the default timing.
func (h *fakeHost) start(id string, others peers, options ...option) *node {
	own := func(c *Config, times *timing) { c.Dial, *times = h.dial, defaultTiming() }
	return startOn(h.net.t, id, h, others, append([]option{own}, options...)...)
}

func (h *fakeHost) Addr() net.Addr { return h.addr }
func (h *fakeHost) Close() error   { h.cancel(); return nil }

func (h *fakeHost) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (h *fakeHost) dial(ctx context.Context, addr string) (net.Conn, error) {
	n := h.net
	n.mu.Lock()
	to := n.hosts[addr]
	n.dials[addr] = append(n.dials[addr], time.Now())
	source := h.addr
	if n.pooled {
		source = fakeAddr(fmt.Sprintf("198.51.100.%d:1", len(n.dials[addr])))
	}
	n.pending++
	n.busiest = max(n.busiest, n.pending)
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.pending--
	}()
	if h.vanished.Load() || to != nil && to.vanished.Load() {
		<-ctx.Done()
	}
	if !sleep(ctx, 2*n.delay) || ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if to == nil {
		return nil, syscall.ECONNREFUSED
	}
	near, nearWire := net.Pipe()
	far, farWire := net.Pipe()
	select {
	case to.conns <- fakeConn{far, source}:
	case <-to.ctx.Done():
		return nil, syscall.ECONNREFUSED
	}
	era := n.forgotten.Load()
	cut := func() bool { return h.vanished.Load() || to.vanished.Load() || n.forgotten.Load() != era }
	n.carry(nearWire, farWire, cut)
	n.carry(farWire, nearWire, cut)
	return fakeConn{near, to.addr}, nil
}

type fakeConn struct {
	net.Conn
	remote net.Addr
}

func (c fakeConn) RemoteAddr() net.Addr { return c.remote }

// carry moves one direction of a connection, in packets.
func (n *fakeNet) carry(from, to net.Conn, cut func() bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	ctx, wire := n.t.Context(), make(chan packet, 64)
	context.AfterFunc(ctx, func() { _ = from.Close() })
	go func() {
		defer close(wire)
		for {
			data := make([]byte, 1400)
			size, err := from.Read(data)
			wire <- packet{data[:size], time.Now().Add(n.delay)}
			if err != nil {
				return
			}
		}
	}()
	go func() {
		for p := range wire {
			sleep(ctx, time.Until(p.due))
			if n.rate > 0 {
				sleep(ctx, time.Duration(len(p.data))*time.Second/time.Duration(n.rate))
			}
			if cut() {
				<-ctx.Done()
			} else if len(p.data) > 0 {
				_, _ = to.Write(p.data)
			}
		}
		_ = to.Close()
	}()
}
