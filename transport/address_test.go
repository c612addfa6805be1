package transport

import (
	"context"
	"errors"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestAnUnspecifiedHostIsFilledIn(t *testing.T) {
	v4, v6 := &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 9}, &net.TCPAddr{IP: net.ParseIP("fe80::1"), Zone: "e0"}
	for _, c := range []struct {
		advertised string
		remote     net.Addr
		want       string
	}{
		{":7", v4, "192.0.2.1:7"}, {"0.0.0.0:7", v4, "192.0.2.1:7"}, {"[::]:7", v6, "[fe80::1%e0]:7"},
		{"b.example:7", v4, "b.example:7"}, {"192.0.2.2:7", v4, "192.0.2.2:7"}, {"", v4, ""},
	} {
		if got := locate(c.advertised, c.remote); got != c.want {
			t.Errorf("%q from %s is %q, want %q", c.advertised, c.remote, got, c.want)
		}
	}
}

func TestTheOrderOfAddresses(t *testing.T) {
	var a addresses
	a.learn("advertised", "ip", false)
	a.give([]string{"first", "second"})
	if got := a.list(); !slices.Equal(got, []string{"first", "second", "advertised"}) {
		t.Errorf("at first: %q", got)
	}
	a.keep("second")
	if got := a.list(); !slices.Equal(got, []string{"second", "first", "advertised"}) {
		t.Errorf("once one has worked: %q", got)
	}
	a.learn("new", "ip", false)
	if got := a.list(); !slices.Equal(got, []string{"new", "first", "second"}) {
		t.Errorf("after a move: %q", got)
	}
}

func TestCandidatesAreTriedInTurn(t *testing.T) {
	dead, other, portB := testkit.NewPort(t), testkit.NewPort(t), testkit.NewPort(t)
	startNode(t, "c", other, nil)
	b := startNode(t, "b", portB, nil)
	b.Handle(echoService, &Handler{Stream: echo})
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {dead.Addr(), other.Addr(), portB.Addr()}}, noRetries)
	a.post("b", beat(1))
	b.expect(t, 1)
	if len(a.refusals) != 0 {
		t.Fatalf("a dial that succeeded reported %v", <-a.refusals)
	}

	// A stream goes straight to the address that a lane has found.
	a.SetPeers(peers{"b": {startFakeB(t).addr, portB.Addr()}})
	dialEcho(t.Context(), t, a)
}

func TestAMuteCandidateDoesNotHoldUpTheNext(t *testing.T) {
	mute, port := startFakeB(t), testkit.NewPort(t)
	b := startNode(t, "b", port, nil)
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {mute.addr}},
		func(_ *Config, times *timing) { times.headStart = time.Millisecond })
	unanswered := testkit.Receive(t, mute.lanes[laneUrgent])
	a.SetPeers(peers{"b": {mute.addr, port.Addr()}})
	a.post("b", beat(1))
	b.expect(t, 1)
	awaitClosed(t, unanswered)
}

func TestDiallingInDoesNotCutAHeadStartShort(t *testing.T) {
	given, advertised, port := startFakeB(t), testkit.NewPort(t), testkit.NewPort(t)
	b := startNode(t, "b", advertised, nil, incarnation(9))
	a := startNode(t, "a", port, peers{"b": {given.addr}})
	slow := testkit.Receive(t, given.lanes[laneUrgent])
	a.post("b", beat(1))
	h := helloFromB(laneUrgent)
	h.Advertise = advertised.Addr()
	// The exchanges give a wrong dial the time to win.
	for range 20 {
		writeFrames(t, dialAs(t, port.Addr(), h), beat(2))
		a.expect(t, 2)
	}
	if b.peer("a") != nil {
		t.Fatal("the advertised address was dialled during the given one's head start")
	}
	answerAsB(t, slow)
	expectFrame(t, slow, 1)
}

func TestNewCandidatesKeepAWorkingConnection(t *testing.T) {
	first, second := startFakeB(t), startFakeB(t)
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {first.addr}})
	conn := first.accept(t, laneUrgent)
	a.SetPeers(peers{"b": {second.addr}})
	a.post("b", beat(1))
	expectFrame(t, conn, 1)

	testkit.Must(t, conn.Close())
	testkit.Must(t, testkit.Receive(t, first.lanes[laneUrgent]).Close())
	conn = second.accept(t, laneUrgent)
	a.SetPeers(nil)
	awaitClosed(t, conn)
}

func TestAPeerThatMovedIsFoundWhereItAdvertises(t *testing.T) {
	for name, stale := range map[string][]string{"no address": nil, "a mute address": {startFakeB(t).addr}} {
		t.Run(name, func(t *testing.T) {
			portA, portB := testkit.NewPort(t), testkit.NewPort(t)
			_, number, err := net.SplitHostPort(portB.Addr())
			testkit.Must(t, err)
			located := make(chan string, 8)
			a := startNode(t, "a", portA, peers{"b": stale}, noRetries, func(c *Config, times *timing) {
				c.Located = func(m log.Member, addr string) { located <- m.ID + "@" + addr }
				times.headStart = time.Millisecond
			})
			b := startNode(t, "b", portB, peers{"a": {portA.Addr()}}, func(c *Config, _ *timing) { c.Advertise = ":" + number })
			b.post("a", beat(1))
			a.expect(t, 1)
			if len(located) != 1 || <-located != "b@"+portB.Addr() {
				t.Fatal("Located did not give the address before the first Receive")
			}
			a.post("b", batch(2, 1))
			b.expect(t, 2)
		})
	}
}

func TestDiscover(t *testing.T) {
	a, addr := startAlone(t, inCluster(1))
	x := startNode(t, "x", testkit.NewPort(t), nil)
	for _, n := range []*node{x, a} {
		if id, err := n.Discover(t.Context(), addr); id != "a" || err != nil {
			t.Fatalf("discovered %q, %v", id, err)
		}
	}
	if a.peer("x") != nil || x.peer("a") != nil {
		t.Fatal("Discover left a guest behind")
	}

	x.SetCluster(log.ClusterID{2})
	_, err := x.Discover(t.Context(), addr)
	wantRefusal(t, err, "different clusters")
	_, err = startNode(t, "a", testkit.NewPort(t), nil, incarnation(8)).Discover(t.Context(), addr)
	wantRefusal(t, err, `both nodes have the ID "a"`)
	if _, err = x.Discover(t.Context(), testkit.NewPort(t).Addr()); err == nil || IsRefusal(err) {
		t.Fatalf("a dead address gave %v", err)
	}
}

func TestDiscoverEndsWithItsContext(t *testing.T) {
	a, _ := startAlone(t)
	mute := testkit.NewPort(t)
	listener := mute.Listen()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	result := make(chan error)
	go func() {
		_, err := a.Discover(ctx, mute.Addr())
		result <- err
	}()
	conn, err := listener.Accept()
	testkit.Must(t, err)
	cancel()
	if err := testkit.Receive(t, result); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	testkit.Must(t, conn.Close())
}
