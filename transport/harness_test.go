package transport

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// never switches a timer off, so that a test cannot pass by waiting it out.
	never = time.Hour
)

// event is one received message, or with down set, a call of Down.
type event struct {
	from log.Member
	msg  log.Message
	down bool
}

// node is a Transport whose callbacks and log can be waited on.
type node struct {
	*Transport
	events   chan event
	refusals chan error
	logs     *logBuffer
}

type (
	peers  = map[string][]string
	option func(*Config, *timing)
)

func inCluster(id byte) option {
	return func(c *Config, _ *timing) { c.Cluster = log.ClusterID{id} }
}

func incarnation(i log.Incarnation) option {
	return func(c *Config, _ *timing) { c.Self.Incarnation = i }
}

func silence(d time.Duration) option { return func(c *Config, _ *timing) { c.Silence = d } }

func noRetries(_ *Config, times *timing) { times.firstPause, times.lastPause = never, never }

func startNode(t *testing.T, id string, port *testkit.Port, others peers, options ...option) *node {
	t.Helper()
	return startOn(t, id, port.Listen(), others, options...)
}

func startOn(t *testing.T, id string, listener net.Listener, others peers, options ...option) *node {
	t.Helper()
	n := &node{events: make(chan event, 4096), refusals: make(chan error, 4096), logs: newLogBuffer()}
	cfg := Config{
		Self: log.Member{ID: id, Incarnation: 7}, Listener: listener, Peers: others,
		Receive: func(from log.Member, msgs []log.Message) {
			for _, m := range msgs {
				n.events <- event{from: from, msg: m}
			}
		},
		Down:    func(id string) { n.events <- event{from: log.Member{ID: id}, down: true} },
		Refused: func(_ string, err error) { n.refusals <- err },
		Logger:  slog.New(slog.NewTextHandler(n.logs, nil)),
	}
	times := defaultTiming()
	times.handshake, times.stall, times.headStart = never, never, never
	times.redial, times.quiet, times.grace = never, never, never
	for _, o := range options {
		o(&cfg, &times)
	}
	n.Transport = start(cfg, times)
	t.Cleanup(func() { testkit.Must(t, n.Close()) })
	return n
}

// startPair starts a and b such that the first dial of each reaches the other.
func startPair(t *testing.T, options ...option) (a, b *node) {
	t.Helper()
	portA, portB := testkit.NewPort(t), testkit.NewPort(t)
	a = startNode(t, "a", portA, nil, options...)
	b = startNode(t, "b", portB, peers{"a": {portA.Addr()}}, options...)
	a.SetPeers(peers{"b": {portB.Addr()}})
	a.post("b", beat(0))
	b.expect(t, 0)
	return a, b
}

// startAlone starts a, whose one peer b is left to the test to play.
func startAlone(t *testing.T, options ...option) (a *node, addr string) {
	t.Helper()
	port := testkit.NewPort(t)
	return startNode(t, "a", port, peers{"b": {testkit.NewPort(t).Addr()}}, options...), port.Addr()
}

func (n *node) post(to string, msgs ...*log.Message) {
	for _, m := range msgs {
		n.Send(to, m)
	}
	n.Flush()
}

func (n *node) expect(t *testing.T, slot uint64) event {
	t.Helper()
	e := testkit.Receive(t, n.events)
	if e.down || e.msg.Slot != slot {
		t.Fatalf("got slot %d (down: %v), want slot %d", e.msg.Slot, e.down, slot)
	}
	return e
}

func (n *node) expectDown(t *testing.T, id string) {
	t.Helper()
	if e := testkit.Receive(t, n.events); !e.down || e.from.ID != id {
		t.Fatalf("got %+v, want Down(%q)", e, id)
	}
}

func beat(slot uint64) *log.Message { return &log.Message{Kind: log.KindBeat, Slot: slot} }

func batch(slot uint64, size int) *log.Message {
	m := &log.Message{Kind: log.KindBatch, Slot: slot}
	if size > 0 {
		m.Data = make([]byte, size)
		for i := 0; i < size; i += 251 {
			m.Data[i] = byte(i) + byte(slot)
		}
	}
	return m
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func wantRefusal(t *testing.T, err error, text string) {
	t.Helper()
	if wantError(t, err, text); !IsRefusal(err) {
		t.Fatalf("%v is not a refusal", err)
	}
}

type logBuffer struct {
	mu      sync.Mutex
	text    strings.Builder
	changed chan struct{}
}

func newLogBuffer() *logBuffer { return &logBuffer{changed: make(chan struct{}, 1)} }

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	signal(b.changed)
	return b.text.WriteString(strings.ReplaceAll(string(p), `\"`, `"`))
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) await(t *testing.T, text string) {
	t.Helper()
	for !strings.Contains(b.String(), text) {
		select {
		case <-b.changed:
		case <-time.After(testkit.Patience):
			t.Fatalf("no %q in the log:\n%s", text, b)
		}
	}
}

func dialRaw(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	return conn
}

func helloFromB(l lane) hello {
	return hello{MinVersion: 1, MaxVersion: 1, From: "b", Incarnation: 9, To: "a", Lane: l}
}

func greet(t *testing.T, addr string, h hello) (net.Conn, answer) {
	t.Helper()
	conn := dialRaw(t, addr)
	testkit.Must(t, writeGreeting(conn, magic, &h))
	a, err := readOpening[answer](conn)
	testkit.Must(t, err)
	return conn, a
}

// dialAsB opens a lane to a by hand.
func dialAsB(t *testing.T, addr string, l lane) net.Conn {
	t.Helper()
	return dialAs(t, addr, helloFromB(l))
}

func dialAs(t *testing.T, addr string, h hello) net.Conn {
	t.Helper()
	conn, a := greet(t, addr, h)
	if a.Refusal != "" {
		t.Fatal(a.Refusal)
	}
	testkit.Must(t, writeGreeting(conn, "", &verdict{}))
	return conn
}

func writeFrames(t testing.TB, to io.Writer, msgs ...*log.Message) {
	t.Helper()
	w := frameWriter{conn: to}
	for _, m := range msgs {
		if !w.add(m) {
			t.Fatal("the message does not fit a frame")
		}
	}
	testkit.Must(t, w.flush())
}

func awaitClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stayed open")
	}
}

// fakeB listens in place of b, and offers each connection once its hello is read.
type fakeB struct {
	addr  string
	lanes [standingLanes]chan net.Conn
}

func startFakeB(t *testing.T) *fakeB {
	t.Helper()
	port := testkit.NewPort(t)
	listener := port.Listen()
	b := &fakeB{addr: port.Addr()}
	for l := range b.lanes {
		b.lanes[l] = make(chan net.Conn, 1024)
	}
	var running sync.WaitGroup
	var conns []net.Conn
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			conns = append(conns, conn)
			_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
			if h, err := readOpening[hello](conn); err == nil {
				b.lanes[h.Lane] <- conn
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
		for _, conn := range conns {
			_ = conn.Close()
		}
	})
	return b
}

// accept completes the next handshake of lane l.
func (b *fakeB) accept(t *testing.T, l lane) net.Conn {
	t.Helper()
	conn := testkit.Receive(t, b.lanes[l])
	answerAsB(t, conn)
	return conn
}

func answerAsB(t *testing.T, conn net.Conn) {
	t.Helper()
	testkit.Must(t, writeGreeting(conn, magic, &answer{Version: 1, From: "b", Incarnation: 9}))
	v, err := readGreeting[verdict](conn)
	testkit.Must(t, err)
	if v.Refusal != "" {
		t.Fatal(v.Refusal)
	}
}

func expectFrame(t *testing.T, conn io.Reader, slot uint64) {
	t.Helper()
	msgs, err := newFrameReader(conn, laneBulk, log.ClusterID{}).next()
	testkit.Must(t, err)
	if len(msgs) == 0 || msgs[0].Slot != slot {
		t.Fatalf("got %d messages that do not start with slot %d", len(msgs), slot)
	}
}
