package transport

import (
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func shortLinger(_ *Config, times *timing) { times.linger = 4 * time.Millisecond }

func TestAGuestIsHeardAndAnswered(t *testing.T) {
	a, addr := startAlone(t, inCluster(1))
	x := startNode(t, "x", testkit.NewPort(t), peers{"a": {addr}})
	x.post("a", beat(1))
	if from := a.expect(t, 1).from; from.ID != "x" {
		t.Fatalf("the message is from %v", from)
	}
	for _, m := range []*log.Message{beat(2), batch(3, 10)} {
		a.post("x", m)
		x.expect(t, m.Slot)
	}
}

func TestAGuestIsDroppedAfterItsLastConnection(t *testing.T) {
	port, b := testkit.NewPort(t), startFakeB(t)
	a := startNode(t, "a", port, nil, shortLinger)
	h := helloFromB(laneUrgent)
	h.Advertise = b.addr
	inbound := dialAs(t, port.Addr(), h)
	writeFrames(t, inbound, beat(1))
	a.expect(t, 1)
	a.post("b", beat(2))
	outbound := b.accept(t, laneUrgent)
	expectFrame(t, outbound, 2)

	testkit.Must(t, inbound.Close())
	a.expectDown(t, "b")
	awaitClosed(t, outbound)
	testkit.Receive(t, gone(a, "b"))
}

// gone is closed once n has dropped id.
func gone(n *node, id string) <-chan struct{} {
	if p := n.peer(id); p != nil {
		return p.ctx.Done()
	}
	done := make(chan struct{})
	close(done)
	return done
}

func TestMutualGuestsPart(t *testing.T) {
	a, b := startPair(t, shortLinger, func(_ *Config, times *timing) { times.guestIdle = 10 * time.Millisecond })
	b.post("a", beat(1))
	a.expect(t, 1)
	a.SetPeers(nil)
	b.SetPeers(nil)
	testkit.Receive(t, gone(a, "b"))
	testkit.Receive(t, gone(b, "a"))
}

func TestGuestsAreBounded(t *testing.T) {
	a, addr := startAlone(t)
	h := helloFromB(laneUrgent)
	for i := range maxGuests {
		h.From = "guest " + strconv.Itoa(i)
		writeFrames(t, dialAs(t, addr, h), beat(1))
		a.expect(t, 1)
	}
	h.From = "late"
	if _, got := greet(t, addr, h); !strings.Contains(got.Refusal, "64 guests already") {
		t.Fatalf("one guest too many got %+v", got)
	}
	member := dialAsB(t, addr, laneUrgent)
	writeFrames(t, member, beat(2))
	a.expect(t, 2)

	a.SetPeers(nil)
	awaitClosed(t, member)
	a.SetPeers(peers{"guest 0": nil})
	dialAs(t, addr, h)
}

func TestConnectionsOutlastPromotionAndDemotion(t *testing.T) {
	port, b := testkit.NewPort(t), startFakeB(t)
	a := startNode(t, "a", port, nil, shortLinger)
	h := helloFromB(laneUrgent)
	h.Advertise = b.addr
	inbound := dialAs(t, port.Addr(), h)
	var outbound net.Conn
	for slot, members := range []peers{nil, {"b": nil}, nil, {"b": nil}} {
		a.SetPeers(members)
		writeFrames(t, inbound, beat(uint64(slot)))
		a.expect(t, uint64(slot))
		a.post("b", beat(uint64(slot)))
		if outbound == nil {
			outbound = b.accept(t, laneUrgent)
		}
		expectFrame(t, outbound, uint64(slot))
	}
}

func TestGuestsGetNoGossip(t *testing.T) {
	packets := make(chan string, 8)
	record := &Handler{Packet: func(_ log.Member, p []byte) { packets <- string(p) }, Stream: echo}
	a, addr := startAlone(t)
	x := startNode(t, "x", testkit.NewPort(t), peers{"a": {addr}})
	for _, n := range []*node{a, x} {
		n.Handle(ServiceGossip, record)
		n.Handle(echoService, record)
	}
	firstToArrive := func(from *node, to string) string {
		from.SendPacket(to, ServiceGossip, []byte("gossip"))
		from.SendPacket(to, echoService, []byte("other"))
		return testkit.Receive(t, packets)
	}
	if in, out := firstToArrive(x, "a"), firstToArrive(a, "x"); in != "other" || out != "other" {
		t.Fatalf("%q came from a guest, and %q went to it", in, out)
	}
	_, err := x.Dial(t.Context(), "a", ServiceGossip)
	wantRefusal(t, err, "for guests")
	_, err = a.Dial(t.Context(), "x", ServiceGossip)
	wantError(t, err, "not a peer")

	a.SetPeers(peers{"x": nil})
	if got := firstToArrive(x, "a"); got != "gossip" {
		t.Fatalf("%q came first from a peer", got)
	}
}

func TestASecondNodeWithOneIDDisplacesNothing(t *testing.T) {
	portA, portB, portTwin := testkit.NewPort(t), testkit.NewPort(t), testkit.NewPort(t)
	a := startNode(t, "a", portA, peers{"b": nil}, silence(never))
	b := startNode(t, "b", portB, peers{"a": {portA.Addr()}})
	b.post("a", beat(1))
	a.expect(t, 1)

	twin := startNode(t, "b", portTwin, peers{"a": {portA.Addr()}}, incarnation(8))
	wantRefusal(t, testkit.Receive(t, twin.refusals), `another node with the ID "b" is running at `+portB.Addr())
	if list := a.peer("b").addrs.list(); len(list) != 1 || list[0] != portB.Addr() {
		t.Fatalf("b's addresses are %q", list)
	}
	a.post("b", beat(2))
	b.expect(t, 2)

	testkit.Must(t, b.Close())
	a.expectDown(t, "b")
	for testkit.Receive(t, twin.refusals) != nil {
		continue
	}
	twin.post("a", beat(3))
	a.expect(t, 3)
	a.post("b", beat(4))
	twin.expect(t, 4)
}

func TestAnImpostorIsNotDialledInPlaceOfTheLiveNode(t *testing.T) {
	portA, portB, portTwin := testkit.NewPort(t), testkit.NewPort(t), testkit.NewPort(t)
	twin := startNode(t, "b", portTwin, nil, incarnation(8))
	a := startNode(t, "a", portA, peers{"b": {portTwin.Addr()}}, silence(never))
	a.post("b", beat(1))
	twin.expect(t, 1)

	b := startNode(t, "b", portB, peers{"a": {portA.Addr()}})
	twin.expectDown(t, "a")
	twin.logs.await(t, `another node with the ID "b" is running at `+portB.Addr())
	a.logs.await(t, `msg="connected to a peer" peer=b addr=`+portB.Addr())
	a.post("b", beat(2))
	b.expect(t, 2)
}

func TestTheFirstLaneToArriveHoldsTheID(t *testing.T) {
	a, addr := startAlone(t, silence(never))
	writeFrames(t, dialAsB(t, addr, laneBulk), batch(1, 1))
	a.expect(t, 1)
	h := helloFromB(laneUrgent)
	h.Incarnation++
	if _, got := greet(t, addr, h); !strings.Contains(got.Refusal, "another node with the ID") {
		t.Fatalf("a second incarnation got %+v", got)
	}
}

func TestASilentIncarnationGivesWay(t *testing.T) {
	a, addr := startAlone(t, silence(time.Nanosecond))
	old := []net.Conn{dialAsB(t, addr, laneUrgent), dialAsB(t, addr, laneBulk)}
	for _, conn := range old {
		writeFrames(t, conn, beat(1))
		a.expect(t, 1)
	}
	h := helloFromB(laneUrgent)
	h.Incarnation++
	writeFrames(t, dialAs(t, addr, h), beat(2))
	a.expectDown(t, "b")
	if from := a.expect(t, 2).from; from != h.sender() {
		t.Fatalf("the message is from %v", from)
	}
	for _, conn := range old {
		awaitClosed(t, conn)
	}
}

func TestSetSelfSendsNothingUnderTheWrongIncarnation(t *testing.T) {
	a, b := startPair(t, silence(time.Nanosecond))
	// With no hold on the ID, a late handshake of the old incarnation would
	// replace the new one, so every lane must be up first.
	for from, to := range map[*node]*node{a: b, b: a} {
		id, packets := to.cfg.Self.ID, make(chan struct{}, 1)
		to.Handle(echoService, &Handler{Packet: func(log.Member, []byte) { signal(packets) }})
		from.SendPacket(id, echoService, nil)
		from.post(id, beat(0), batch(0, 0))
		testkit.Receive(t, packets)
		to.expect(t, 0)
		to.expect(t, 0)
	}
	a.Send("b", beat(1))
	reborn := log.Member{ID: "a", Incarnation: 8}
	a.SetSelf(reborn)
	a.post("b", beat(2))
	for e := testkit.Receive(t, b.events); e.from != reborn || e.msg.Slot != 2; e = testkit.Receive(t, b.events) {
		if e.from == reborn || e.msg.Slot == 2 {
			t.Fatalf("slot %d came from %v", e.msg.Slot, e.from)
		}
	}

	a.SetSelf(log.Member{ID: "z", Incarnation: 9})
	a.logs.await(t, "cannot change its ID")
}
