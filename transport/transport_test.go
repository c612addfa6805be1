package transport

import (
	"io"
	"net"
	"reflect"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

func TestMessagesArriveIntactAndInOrder(t *testing.T) {
	a, b := startPair(t)
	urgent := []*log.Message{
		{Kind: log.KindBeat, Slot: 1, Beat: &log.Beat{Phase: 3, Led: true, Decided: 8}},
		{Kind: log.KindHello, Slot: 2, Hello: &log.Hello{Founders: []string{"a", "b"}, Pledge: log.ClusterID{4}}},
	}
	bulk := []*log.Message{{Kind: log.KindRound, Epoch: 1, Round: 5, Value: rounds.Value{6}, Body: []byte("vote")}}
	for i, size := range []int{1, maxCopied, maxCopied + 1, 0, readBuffer, writeTotal, 100, log.MaxData, 1} {
		bulk = append(bulk, batch(uint64(i), size))
	}
	for _, msgs := range [][]*log.Message{urgent, bulk} {
		b.post("a", msgs...)
		for i, want := range msgs {
			got := a.expect(t, want.Slot)
			if got.from != (log.Member{ID: "b", Incarnation: 7}) {
				t.Fatalf("message %d is from %v", i, got.from)
			}
			if !reflect.DeepEqual(&got.msg, want) {
				t.Fatalf("message %d changed on the way", i)
			}
		}
	}
}

func TestOversizedMessagesAreDroppedAndTheLaneGoesOn(t *testing.T) {
	a, b := startPair(t)
	a.post("b",
		&log.Message{Kind: log.KindBatch, Slot: 1, Data: make([]byte, log.MaxData+1)},
		&log.Message{Kind: log.KindRound, Slot: 2, Body: make([]byte, maxHead)},
		batch(3, 1))
	a.post("nobody", batch(4, 1))
	b.expect(t, 3)
	if n := strings.Count(a.logs.String(), "too large"); n != 2 {
		t.Fatalf("%d of 2 drops are in the log:\n%s", n, a.logs)
	}
}

func TestHeartbeatsPassABlockedBulkLane(t *testing.T) {
	blocked, release := make(chan struct{}, 1), make(chan struct{})
	defer close(release)
	a, b := startPair(t, func(c *Config, _ *timing) {
		receive := c.Receive
		c.Receive = func(from log.Member, msgs []log.Message) {
			if msgs[0].Urgent() {
				receive(from, msgs)
				return
			}
			signal(blocked)
			<-release
		}
	})
	big := batch(1, 1<<20)
	for range 200 {
		a.post("b", big)
	}
	testkit.Receive(t, blocked)
	a.post("b", beat(2))
	b.expect(t, 2)
}

func TestHostNamesAndIPv6(t *testing.T) {
	for name, c := range map[string]struct{ listen, host string }{
		"name": {"127.0.0.1:0", "localhost"},
		"IPv6": {"[::1]:0", "::1"},
	} {
		t.Run(name, func(t *testing.T) {
			socket, err := net.Listen("tcp", c.listen)
			if err != nil {
				t.Skipf("this machine lacks the address: %v", err)
			}
			portA, portB := testkit.NewPort(t), testkit.PortOver(t, socket)
			_, number, err := net.SplitHostPort(portB.Addr())
			testkit.Must(t, err)
			b := startNode(t, "b", portB, peers{"a": {portA.Addr()}})
			a := startNode(t, "a", portA, peers{"b": {net.JoinHostPort(c.host, number)}})
			a.post("b", beat(1))
			b.expect(t, 1)
		})
	}
}

func TestCloseInterruptsEverything(t *testing.T) {
	b, port := startFakeB(t), testkit.NewPort(t)
	before := goleak.IgnoreCurrent()
	a := startNode(t, "a", port, peers{"b": {b.addr}})

	unanswered := testkit.Receive(t, b.lanes[laneUrgent])
	blocked := b.accept(t, laneBulk)
	a.post("b", batch(1, 32<<20))
	_, err := io.ReadFull(blocked, make([]byte, headerSize))
	testkit.Must(t, err)
	halfGreeted, _ := greet(t, port.Addr(), helloFromB(laneBulk))
	inbound := dialAsB(t, port.Addr(), laneUrgent)
	writeFrames(t, inbound, beat(2))
	a.expect(t, 2)

	closed := make(chan error)
	go func() { closed <- a.Close() }()
	testkit.Must(t, testkit.Receive(t, closed))
	for _, conn := range []net.Conn{unanswered, blocked, halfGreeted, inbound} {
		awaitClosed(t, conn)
	}
	a.SetPeers(peers{"c": {b.addr}})
	a.post("b", beat(3))
	goleak.VerifyNone(t, before)
	if len(a.events) != 0 {
		t.Fatalf("Close caused %+v", <-a.events)
	}
}
