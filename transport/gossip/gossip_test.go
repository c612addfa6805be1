package gossip

import (
	"bytes"
	"io"
	"log/slog"
	"maps"
	"math"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// As a FailureTimeout, never leaves only what events trigger.
	never = 1000 * time.Hour
	quick = 100 * time.Millisecond
)

type cluster struct {
	t       testing.TB
	timeout time.Duration
	ports   map[string]*testkit.Port
	addrs   map[string][]string
}

func newCluster(t testing.TB, timeout time.Duration, ids ...string) *cluster {
	c := &cluster{t: t, timeout: timeout, ports: map[string]*testkit.Port{}, addrs: map[string][]string{}}
	for _, id := range ids {
		c.ports[id] = testkit.NewPort(t)
		c.addrs[id] = []string{c.ports[id].Addr()}
	}
	return c
}

func (c *cluster) connect(id string) *transport.Transport {
	tr := transport.New(transport.Config{
		Self: log.Member{ID: id, Incarnation: 1}, Listener: c.ports[id].Listen(), Peers: c.addrs,
	})
	c.t.Cleanup(func() { testkit.Must(c.t, tr.Close()) })
	return tr
}

type node struct {
	*Gossip
	changed chan struct{}

	hintMu sync.Mutex
	hint   []string
}

func (c *cluster) start(id string, priority int) *node {
	n := &node{changed: make(chan struct{}, 1)}
	var err error
	n.Gossip, err = Start(Config{
		ID: id, Priority: priority, Peers: slices.Collect(maps.Keys(c.addrs)),
		Transport: c.connect(id), FailureTimeout: c.timeout, Hint: n.record,
	})
	testkit.Must(c.t, err)
	c.t.Cleanup(func() { testkit.Must(c.t, n.Close()) })
	return n
}

func (n *node) record(ranked []string) {
	n.hintMu.Lock()
	defer n.hintMu.Unlock()
	n.hint = ranked
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

func (n *node) latest() string {
	n.hintMu.Lock()
	defer n.hintMu.Unlock()
	return strings.Join(n.hint, ",")
}

func (n *node) kill(t testing.TB) {
	testkit.Must(t, n.Close())
	testkit.Must(t, n.transport.Close())
}

func awaitHint(t testing.TB, want string, nodes ...*node) {
	t.Helper()
	deadline := time.After(testkit.Patience)
	for _, n := range nodes {
		for n.latest() != want {
			select {
			case <-n.changed:
			case <-deadline:
				t.Fatalf("%s has the hint %q, want %q", n.id, n.latest(), want)
			}
		}
	}
}

func TestAFreshClusterIsRankedWithoutAnyTimer(t *testing.T) {
	cl := newCluster(t, never, "a", "b", "c", "d")
	a := cl.start("a", -1)
	if a.latest() != "a" {
		t.Fatalf("the first hint is %q", a.latest())
	}
	awaitHint(t, "d,b,c,a", a, cl.start("b", 0), cl.start("c", 0), cl.start("d", 5))
}

func TestIDsNeedNotLookLikeHostNames(t *testing.T) {
	cl := newCluster(t, never, "/rack 1/a", "é%2F:1")
	awaitHint(t, "/rack 1/a,é%2F:1", cl.start("/rack 1/a", 0), cl.start("é%2F:1", 0))
}

func TestADeathAndAReturnAreNoticed(t *testing.T) {
	cl := newCluster(t, quick, "a", "b", "c")
	a, b, c := cl.start("a", 0), cl.start("b", 0), cl.start("c", 1)
	awaitHint(t, "c,a,b", a, b, c)
	c.kill(t)
	awaitHint(t, "a,b", a, b)
	awaitHint(t, "a,b,c", a, b, cl.start("c", -1))
}

func TestAnUnnoticedRestartChangesThePriority(t *testing.T) {
	cl := newCluster(t, never, "a", "b", "c")
	a, b, c := cl.start("a", 0), cl.start("b", 0), cl.start("c", 0)
	awaitHint(t, "a,b,c", a, b, c)
	c.kill(t)
	awaitHint(t, "c,a,b", a, b, cl.start("c", 9))
}

// The connections stay up, so no new connection triggers the join.
func TestAPartitionHealsAndFailuresAreStillNoticed(t *testing.T) {
	cl := newCluster(t, quick, "a", "b", "c")
	a, b, c := cl.start("a", 0), cl.start("b", 0), cl.start("c", 1)
	awaitHint(t, "c,a,b", a, b, c)

	c.transport.Handle(transport.ServiceGossip, nil)
	a.transport.Handle(transport.ServiceGossip, deafTo("c", a.handler))
	b.transport.Handle(transport.ServiceGossip, deafTo("c", b.handler))
	awaitHint(t, "a,b", a, b)
	awaitHint(t, "c", c)

	for _, n := range []*node{a, b, c} {
		n.transport.Handle(transport.ServiceGossip, n.handler)
	}
	awaitHint(t, "c,a,b", a, b, c)
	c.kill(t)
	awaitHint(t, "a,b", a, b)
}

// memberlist forgets a dead node after a while, and then never probes it again.
func TestAPartitionLongerThanGossipRemembersHeals(t *testing.T) {
	cl := newCluster(t, quick, "a", "b", "c")
	a, b, c := cl.start("a", 0), cl.start("b", 0), cl.start("c", 1)
	awaitHint(t, "c,a,b", a, b, c)

	a.transport.SetPeers(map[string][]string{"b": cl.addrs["b"]})
	b.transport.SetPeers(map[string][]string{"a": cl.addrs["a"]})
	c.transport.SetPeers(nil)
	awaitHint(t, "a,b", a, b)
	awaitHint(t, "c", c)
	awaitForgotten(t, a, "c")
	awaitForgotten(t, b, "c")
	awaitForgotten(t, c, "a")
	awaitForgotten(t, c, "b")

	for _, n := range []*node{a, b, c} {
		n.transport.SetPeers(cl.addrs)
	}
	awaitHint(t, "c,a,b", a, b, c)
	c.kill(t)
	awaitHint(t, "a,b", a, b)
}

// awaitForgotten asks n for its whole state, which lists the dead that it still
// remembers, until id is not in it. memberlist has no event for this.
func awaitForgotten(t *testing.T, n *node, id string) {
	t.Helper()
	const emptyPushPull = "\x06\x80"
	deadline := time.After(testkit.Patience)
	for {
		ours, theirs := net.Pipe()
		go n.handler.Stream(log.Member{}, theirs)
		_, err := io.WriteString(ours, emptyPushPull)
		testkit.Must(t, err)
		state, err := io.ReadAll(ours)
		testkit.Must(t, err)
		lists := func(id string) bool { return bytes.Contains(state, []byte("Name\xa1"+id)) }
		if !lists(n.id) {
			t.Fatalf("the state of %s lacks itself: %q", n.id, state)
		}
		if !lists(id) {
			return
		}
		select {
		case <-time.After(quick):
		case <-deadline:
			t.Fatalf("%s still remembers %s", n.id, id)
		}
	}
}

func deafTo(id string, h *transport.Handler) *transport.Handler {
	return &transport.Handler{
		Packet: func(from log.Member, packet []byte) {
			if from.ID != id {
				h.Packet(from, packet)
			}
		},
		Stream: func(from log.Member, conn net.Conn) {
			if from.ID != id {
				h.Stream(from, conn)
			}
		},
	}
}

func TestOnlyPeersAreRanked(t *testing.T) {
	cl := newCluster(t, never, "a", "b", "c")
	a, b, c := cl.start("a", 0), cl.start("b", 0), cl.start("c", 0)
	awaitHint(t, "a,b,c", a, b, c)
	a.SetPeers([]string{"c"})
	awaitHint(t, "a,c", a)
	a.SetPeers([]string{"b", "c"})
	awaitHint(t, "a,b,c", a)
}

func TestCloseEndsPendingJoinsAndProbes(t *testing.T) {
	cl := newCluster(t, never, "a", "b")
	before := goleak.IgnoreCurrent()
	b, pinged, joined := cl.connect("b"), make(chan struct{}, 8), make(chan struct{}, 8)
	b.Handle(transport.ServiceGossip, &transport.Handler{
		Packet: func(log.Member, []byte) { pinged <- struct{}{} },
		Stream: func(_ log.Member, conn net.Conn) {
			joined <- struct{}{}
			_, _ = new(bytes.Buffer).ReadFrom(conn)
		},
	})
	a := cl.start("a", 0)
	probe := make(chan error, 1)
	go func() {
		_, err := a.list.Ping("b", net.TCPAddrFromAddrPort(placeholder))
		probe <- err
	}()
	testkit.Receive(t, joined)
	testkit.Receive(t, pinged)

	closed := make(chan error, 1)
	go func() { closed <- a.Close() }()
	testkit.Must(t, testkit.Receive(t, closed))
	testkit.Must(t, testkit.Receive(t, probe))
	a.SetPeers([]string{"c"})
	testkit.Must(t, a.transport.Close())
	testkit.Must(t, b.Close())
	goleak.VerifyNone(t, before)
}

func TestNoHintFollowsClose(t *testing.T) {
	cl := newCluster(t, never, "a", "b")
	a := cl.start("a", 0)
	awaitHint(t, "a,b", a, cl.start("b", 0))
	member := *a.list.Members()[0]
	testkit.Must(t, a.Close())
	a.ranking.NotifyLeave(&member)
	if a.latest() != "a,b" {
		t.Fatalf("the hint became %q", a.latest())
	}
}

func TestMemberlistLogsAtDebugLevelUntilClose(t *testing.T) {
	var out bytes.Buffer
	g, err := Start(Config{
		ID: "a", Transport: newCluster(t, never, "a").connect("a"),
		Logger: slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	testkit.Must(t, err)
	g.join("stranger")
	testkit.Must(t, g.Close())
	g.join("latecomer")
	if s := out.String(); !strings.Contains(s, "level=DEBUG") || !strings.Contains(s, "stranger") || strings.Contains(s, "latecomer") {
		t.Fatalf("the log is:\n%s", s)
	}
}

func TestStartNamesWhatIsWrong(t *testing.T) {
	tr := newCluster(t, never, "a").connect("a")
	for field, cfg := range map[string]Config{
		"ID":             {Transport: tr},
		"Transport":      {ID: "a"},
		"FailureTimeout": {ID: "a", Transport: tr, FailureTimeout: -time.Second},
	} {
		if _, err := Start(cfg); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("got %v, want an error about %s", err, field)
		}
	}
}

func TestMetaOfOtherVersions(t *testing.T) {
	later := append(encodeMeta(-3), "more"...)
	later[0]++
	for name, c := range map[string]struct {
		meta meta
		want int64
	}{
		"current":   {encodeMeta(math.MaxInt), math.MaxInt},
		"later":     {later, -3},
		"truncated": {encodeMeta(1)[:metaSize-1], math.MinInt64},
		"absent":    {nil, math.MinInt64},
	} {
		if got := c.meta.priority(); got != c.want {
			t.Errorf("%s: priority %d, want %d", name, got, c.want)
		}
	}
}

func TestPingsAreFoundInEveryWrapping(t *testing.T) {
	const body = "\x81\xa5SeqNo\x2a"
	const compound = "\x07\x02\x00\x09\x00\x01" + "\x00" + body + "\x03"
	for packet, want := range map[string]string{
		"\x00" + body:         "\x02" + body,
		compound:              "\x02" + body,
		"\x0csum!" + compound: "\x02" + body,
		"\x02" + body:         "",
		"\x07\xff\x00":        "",
	} {
		var p pings
		p.observe([]byte(packet))
		if got := string(bytes.Join(p.acks(), nil)); got != want {
			t.Errorf("%q is answered by %q, want %q", packet, got, want)
		}
	}
}
