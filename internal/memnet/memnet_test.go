package memnet

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

const delay = 10 * time.Millisecond

// pair is two hosts with a process each, of which the server listens.
type pair struct {
	*testing.T
	network        *Network
	here, there    *Host
	client, server *Process
	listener       net.Listener
}

func withPair(t *testing.T, link Link, test func(p *pair)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &pair{T: t, network: New(link)}
		p.here, p.there = p.network.AddHost(), p.network.AddHost()
		p.client = p.here.Start()
		p.serve()
		defer p.here.Vanish()
		defer p.there.Vanish()
		test(p)
	})
}

func (p *pair) serve() {
	var err error
	p.server = p.there.Start()
	p.listener, err = p.server.Listen(80)
	p.is(err, nil)
}

func (p *pair) connect() (near, far net.Conn) {
	p.Helper()
	near, err := p.client.Dial(p.Context(), p.there.Addr(80))
	p.is(err, nil)
	far, err = p.listener.Accept()
	p.is(err, nil)
	return near, far
}

func (p *pair) is(err, want error) {
	p.Helper()
	if !errors.Is(err, want) {
		p.Fatalf("got the error %v, want %v", err, want)
	}
}

func (p *pair) send(c net.Conn, text string) {
	p.Helper()
	_, err := io.WriteString(c, text)
	p.is(err, nil)
}

func (p *pair) receive(c net.Conn, want string) {
	p.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c, got); err != nil || string(got) != want {
		p.Fatalf("read %q and %v, want %q", got, err, want)
	}
}

// ends checks that the next read fails so.
func (p *pair) ends(c net.Conn, want error) {
	p.Helper()
	_, err := c.Read(make([]byte, 1))
	p.is(err, want)
}

// silent checks that neither a byte nor a closing comes for a minute.
func (p *pair) silent(c net.Conn) {
	p.Helper()
	p.is(c.SetReadDeadline(time.Now().Add(time.Minute)), nil)
	p.ends(c, os.ErrDeadlineExceeded)
	p.is(c.SetReadDeadline(time.Time{}), nil)
}

func (p *pair) takes(want time.Duration, f func()) {
	p.Helper()
	began := time.Now()
	if f(); time.Since(began) != want {
		p.Fatalf("it took %v, want %v", time.Since(began), want)
	}
}
