package memnet

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

var (
	errReset   error = syscall.ECONNRESET
	errRefused error = syscall.ECONNREFUSED
	errBroken  error = syscall.EPIPE
	errInUse   error = syscall.EADDRINUSE
)

// conn is one end of a connection.
type conn struct {
	mu      *sync.Mutex // the network's
	process *Process
	addr    *net.TCPAddr
	peer    *conn
	in, out *pipe

	readable, writable sync.Cond
	readBy, writeBy    time.Time
	// writing keeps the bytes of two Writes apart when the first has to wait.
	writing bool
	// err is why this end can no longer be used.
	err error
}

func connect(dialer, acceptor *Process, from, to *net.TCPAddr) (near, far *conn) {
	near, far = newConn(dialer, from), newConn(acceptor, to)
	for _, ends := range [][2]*conn{{near, far}, {far, near}} {
		c, peer := ends[0], ends[1]
		c.peer = peer
		c.out = &pipe{route: dialer.host.network.route(c.process.host, peer.process.host), reader: peer}
		peer.in = c.out
	}
	// Only the dialer's writes name a lane.
	far.out.opening.writes = handshakeWrites
	return near, far
}

func newConn(p *Process, addr *net.TCPAddr) *conn {
	c := &conn{mu: &p.host.network.mu, process: p, addr: addr}
	c.readable.L, c.writable.L = c.mu, c.mu
	p.conns[c] = struct{}{}
	return c
}

// Read implements [net.Conn].
func (c *conn) Read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for in := c.in; ; c.wait(&c.readable, c.readBy) {
		switch {
		case c.err != nil:
			return 0, c.failure("read", c.err)
		case passed(c.readBy):
			return 0, c.failure("read", os.ErrDeadlineExceeded)
		case in.arrived > in.read || len(b) == 0:
			n := copy(b, in.unread.Next(min(len(b), int(in.arrived-in.read))))
			in.read += int64(n)
			c.peer.writable.Broadcast()
			return n, nil
		case in.ended && errors.Is(in.closing, io.EOF):
			return 0, io.EOF
		case in.ended:
			return 0, c.failure("read", in.closing)
		}
	}
}

// Write implements [net.Conn].
func (c *conn) Write(b []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.writing && c.unwritable() == nil {
		c.wait(&c.writable, c.writeBy)
	}
	if err := c.unwritable(); err != nil {
		return 0, err
	}
	c.writing = true
	c.out.opening.observe(b)
	for err == nil {
		if n += c.out.write(b[n:]); n == len(b) {
			break
		}
		c.wait(&c.writable, c.writeBy)
		err = c.unwritable()
	}
	c.writing = false
	c.writable.Broadcast()
	return n, err
}

func (c *conn) unwritable() error {
	switch {
	case c.err != nil:
		return c.failure("write", c.err)
	case passed(c.writeBy):
		return c.failure("write", os.ErrDeadlineExceeded)
	case c.in.ended:
		return c.failure("write", errBroken)
	}
	return nil
}

// wait returns when something may have changed, and at the latest by the deadline.
func (c *conn) wait(change *sync.Cond, deadline time.Time) {
	if !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			change.Broadcast()
		}).Stop()
	}
	change.Wait()
}

func passed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

// Close implements [net.Conn]. What has been written is still delivered.
func (c *conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(c.err, net.ErrClosed) {
		return c.failure("close", c.err)
	}
	c.close()
	return nil
}

func (c *conn) close() {
	if c.err == nil {
		c.out.close(io.EOF)
	}
	c.end(net.ErrClosed)
}

// abort ends c without a word to its peer.
func (c *conn) abort(why error) {
	if c.err == nil {
		c.out.drop()
		c.end(why)
	}
}

func (c *conn) end(why error) {
	c.err = why
	delete(c.process.conns, c)
	c.readable.Broadcast()
	c.writable.Broadcast()
}

func (c *conn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.addr, Addr: c.peer.addr, Err: err}
}

// LocalAddr implements [net.Conn].
func (c *conn) LocalAddr() net.Addr { return c.addr }

// RemoteAddr implements [net.Conn].
func (c *conn) RemoteAddr() net.Addr { return c.peer.addr }

// SetDeadline implements [net.Conn].
func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline implements [net.Conn].
func (c *conn) SetReadDeadline(t time.Time) error { return c.setDeadline(&c.readBy, t, &c.readable) }

// SetWriteDeadline implements [net.Conn].
func (c *conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writeBy, t, &c.writable) }

func (c *conn) setDeadline(deadline *time.Time, t time.Time, waiters *sync.Cond) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(c.err, net.ErrClosed) {
		return c.failure("set", c.err)
	}
	*deadline = t
	waiters.Broadcast()
	return nil
}
