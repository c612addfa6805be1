package memnet

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/nettest"
)

func TestConnKeepsTheContractOfNetConn(t *testing.T) {
	nettest.TestConn(t, func() (near, far net.Conn, stop func(), err error) {
		n := New(Link{})
		here, there := n.AddHost(), n.AddHost()
		l, err := there.Start().Listen(80)
		if err == nil {
			near, err = here.Start().Dial(context.Background(), there.Addr(80))
		}
		if err == nil {
			far, err = l.Accept()
		}
		return near, far, func() { here.Vanish(); there.Vanish() }, err
	})
}

func TestEachEndHasTheOthersAddress(t *testing.T) {
	withPair(t, Link{}, func(p *pair) {
		near, far := p.connect()
		if got := near.RemoteAddr().(*net.TCPAddr).String(); got != "10.0.0.2:80" || got != p.listener.Addr().String() {
			p.Errorf("the dialer reached %s, and the listener is at %s", got, p.listener.Addr())
		}
		if got := far.RemoteAddr().(*net.TCPAddr); got.IP.String() != "10.0.0.1" || got.String() != near.LocalAddr().String() {
			p.Errorf("the connection came from %s, and the dialer is at %s", got, near.LocalAddr())
		}
	})
}

func TestClosingFollowsTheLastByte(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, far := p.connect()
		p.send(near, "bye")
		p.is(near.Close(), nil)
		p.ends(near, net.ErrClosed)
		p.receive(far, "bye")
		p.ends(far, io.EOF)
		_, err := far.Write([]byte("wait"))
		p.is(err, syscall.EPIPE)
	})
}

func TestAWriterWaitsForAFullWindow(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, far := p.connect()
		p.is(near.SetWriteDeadline(time.Now().Add(time.Second)), nil)
		n, err := near.Write(make([]byte, 2*Window))
		if p.is(err, os.ErrDeadlineExceeded); n != Window {
			p.Fatalf("wrote %d bytes that nobody read, want %d", n, Window)
		}
		p.is(near.SetWriteDeadline(time.Time{}), nil)
		go p.send(near, "more")
		p.receive(far, string(make([]byte, Window))+"more")
	})
}

func TestLargeWritesDoNotInterleave(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, far := p.connect()
		for _, letter := range []string{"a", "b"} {
			go p.send(near, strings.Repeat(letter, 3*Window))
		}
		got := make([]byte, 6*Window)
		_, err := io.ReadFull(far, got)
		if p.is(err, nil); bytes.Count(got[:3*Window], got[:1]) != 3*Window {
			p.Error("the bytes of two writes are mixed")
		}
	})
}

func TestAPortHasOneListenerAndRefusesWithout(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		_, err := p.there.Start().Listen(80)
		p.is(err, syscall.EADDRINUSE)
		unaccepted, err := p.client.Dial(p.Context(), p.there.Addr(80))
		p.is(err, nil)
		p.is(p.listener.Close(), nil)
		p.ends(unaccepted, io.EOF)
		_, err = p.listener.Accept()
		p.is(err, net.ErrClosed)
		p.takes(2*delay, func() { _, err = p.client.Dial(p.Context(), p.there.Addr(80)) })
		p.is(err, syscall.ECONNREFUSED)
	})
}

func TestKillClosesAllThatAProcessHas(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, _ := p.connect()
		dialled := make(chan error)
		go func() {
			_, err := p.server.Dial(p.Context(), "10.9.9.9:80")
			dialled <- err
		}()
		synctest.Wait()
		p.server.Kill()
		p.is(<-dialled, net.ErrClosed)
		p.takes(delay, func() { p.ends(near, io.EOF) })
		_, err := p.server.Listen(81)
		p.is(err, net.ErrClosed)
		p.serve()
	})
}

func TestAVanishedHostLeavesConnectionsHalfOpen(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		busy, far := p.connect()
		idle, _ := p.connect()
		p.there.Vanish()
		p.ends(far, net.ErrClosed)
		p.send(busy, "anybody?")
		p.silent(busy)
		p.hangs(p.there.Addr(80))

		p.serve()
		p.takes(2*delay, func() { p.ends(busy, syscall.ECONNRESET) })
		p.silent(idle)
		p.send(idle, "anybody?")
		p.ends(idle, syscall.ECONNRESET)
	})
}

func TestResetBreaksOnlyTheConnectionsOfTwoHosts(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, far := p.connect()
		p.client = p.network.AddHost().Start()
		otherNear, otherFar := p.connect()
		p.network.Reset(p.there, p.here)
		p.ends(near, syscall.ECONNRESET)
		p.ends(far, syscall.ECONNRESET)
		p.send(otherNear, "fine")
		p.receive(otherFar, "fine")
	})
}

func (p *pair) hangs(addr string) {
	p.Helper()
	ctx, cancel := context.WithTimeout(p.Context(), time.Minute)
	defer cancel()
	_, err := p.client.Dial(ctx, addr)
	p.is(err, context.DeadlineExceeded)
}
