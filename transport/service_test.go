package transport

import (
	"context"
	"io"
	"net"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

const echoService Service = 200

func echo(from log.Member, conn net.Conn) {
	if _, err := io.WriteString(conn, from.ID); err == nil {
		_, _ = io.Copy(conn, conn)
	}
}

func dialEcho(ctx context.Context, t *testing.T, a *node) net.Conn {
	t.Helper()
	conn, err := a.Dial(ctx, "b", echoService)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	_, err = io.WriteString(conn, "!")
	testkit.Must(t, err)
	got := make([]byte, 2)
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != "a!" {
		t.Fatalf("read %q, %v", got, err)
	}
	return conn
}

func TestPacketsReachTheirService(t *testing.T) {
	portA, portB := testkit.NewPort(t), testkit.NewPort(t)
	connected, packets := make(chan string, 8), make(chan string, 8)
	b := startNode(t, "b", portB, peers{"a": {portA.Addr()}})
	b.Handle(echoService, &Handler{Packet: func(from log.Member, p []byte) { packets <- from.ID + ":" + string(p) }})
	a := startNode(t, "a", portA, nil)
	a.Handle(echoService, &Handler{Connected: func(id string) { connected <- id }})
	a.SetPeers(peers{"b": {portB.Addr()}})
	if id := testkit.Receive(t, connected); id != "b" {
		t.Fatalf("connected to %q", id)
	}
	a.SendPacket("b", echoService+1, []byte("unserved"))
	a.SendPacket("b", echoService, make([]byte, maxPacket))
	a.SendPacket("b", echoService, []byte("ping"))
	if got := testkit.Receive(t, packets); got != "a:ping" {
		t.Fatalf("got %.20q", got)
	}
}

func TestAStreamEndsWithItsOwners(t *testing.T) {
	for name, end := range map[string]func(a, b *node, cancel func()){
		"context":            func(_, _ *node, cancel func()) { cancel() },
		"dialer is reborn":   func(a, _ *node, _ func()) { a.SetSelf(log.Member{ID: "a", Incarnation: 8}) },
		"listener is reborn": func(_, b *node, _ func()) { b.SetSelf(log.Member{ID: "b", Incarnation: 8}) },
		"dialer closes":      func(a, _ *node, _ func()) { _ = a.Close() },
		"listener closes":    func(_, b *node, _ func()) { _ = b.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := startPair(t)
			b.Handle(echoService, &Handler{Stream: echo})
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			conn := dialEcho(ctx, t, a)
			end(a, b, cancel)
			awaitClosed(t, conn)
		})
	}
}

func TestStreamsAreRefusedWithTheCause(t *testing.T) {
	a, b := startPair(t)
	_, err := a.Dial(t.Context(), "c", echoService)
	wantError(t, err, "not a peer")

	b.Handle(echoService, &Handler{Stream: echo})
	for range maxStreams {
		dialEcho(t.Context(), t, a)
	}
	_, err = a.Dial(t.Context(), "b", echoService)
	wantError(t, err, "streams are open already")

	b.Handle(echoService, nil)
	_, err = a.Dial(t.Context(), "b", echoService)
	wantError(t, err, errNoService.Error())
}

func TestAFinishedStreamFreesItsPlace(t *testing.T) {
	a, b := startPair(t)
	b.Handle(echoService, &Handler{Stream: func(log.Member, net.Conn) {}})
	for range maxStreams + 1 {
		conn, err := a.Dial(t.Context(), "b", echoService)
		testkit.Must(t, err)
		testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
		awaitClosed(t, conn)
		testkit.Must(t, conn.Close())
	}
}
