package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"time"
)

const (
	helloTimeout = 5 * time.Second
	acceptPause  = 50 * time.Millisecond
)

// split shares a port until that is closed. It reads each connection's TLS hello, and passes
// the connection on unchanged: to peers if it offers heardof's ALPN name, and otherwise to web.
func split(port net.Listener) (peers, web *branch) {
	ctx, cancel := context.WithCancel(context.Background())
	peers, web = newBranch(ctx, port.Addr()), newBranch(ctx, port.Addr())
	route := func(conn net.Conn) {
		protocols, replay := peek(conn)
		if slices.Contains(protocols, "heardof") {
			peers.deliver(replay)
		} else {
			web.deliver(replay)
		}
	}
	go func() {
		defer cancel()
		for {
			switch conn, err := port.Accept(); {
			case err == nil:
				go route(conn)
			case errors.Is(err, net.ErrClosed):
				return
			default:
				time.Sleep(acceptPause) // as when the process is out of file descriptors for a while
			}
		}
	}()
	return peers, web
}

// peek returns the ALPN names in a connection's hello, and the connection as if it were unread.
// It has crypto/tls parse the hello, in a handshake that it ends there.
func peek(conn net.Conn) (protocols []string, replay net.Conn) {
	var seen bytes.Buffer
	// An error here is one of the connection, which its next reader gets too.
	_ = conn.SetReadDeadline(time.Now().Add(helloTimeout))
	_ = tls.Server(rewired{conn, io.TeeReader(conn, &seen), io.Discard}, &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			protocols = hello.SupportedProtos
			return nil, errors.New("only peeking")
		},
	}).Handshake()
	_ = conn.SetReadDeadline(time.Time{})
	return protocols, rewired{conn, io.MultiReader(&seen, conn), conn}
}

// rewired is a connection with another reader and writer.
type rewired struct {
	net.Conn
	r io.Reader
	w io.Writer
}

func (c rewired) Read(p []byte) (int, error)  { return c.r.Read(p) }
func (c rewired) Write(p []byte) (int, error) { return c.w.Write(p) }

// branch is the net.Listener of one protocol. Closing it leaves the port open for the other.
type branch struct {
	addr   net.Addr
	conns  chan net.Conn
	closed <-chan struct{}
	close  context.CancelFunc
}

func newBranch(ctx context.Context, addr net.Addr) *branch {
	ctx, cancel := context.WithCancel(ctx)
	return &branch{addr, make(chan net.Conn), ctx.Done(), cancel}
}

func (b *branch) deliver(conn net.Conn) {
	select {
	case b.conns <- conn:
	case <-b.closed:
		_ = conn.Close()
	}
}

func (b *branch) Accept() (net.Conn, error) {
	select {
	case conn := <-b.conns:
		return conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *branch) Close() error   { b.close(); return nil }
func (b *branch) Addr() net.Addr { return b.addr }
