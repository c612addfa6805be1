package rsm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

const service = "service.example:1"

// behind returns a Dial for which the service address leads where route says.
func behind(route func(dial int) string) func(context.Context, string) (net.Conn, error) {
	var dials atomic.Int64
	return func(ctx context.Context, addr string) (net.Conn, error) {
		if addr == service {
			addr = route(int(dials.Add(1) - 1))
		}
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	}
}

func onLoop[T any](n *Node, read func(*loop) T) T {
	result := make(chan T, 1)
	n.inbox.post(func(l *loop) { result <- read(l) })
	return <-result
}

func (c *cluster) awaitObstacle(id, text string) {
	c.t.Helper()
	testkit.Await(c.t, fmt.Sprintf("the obstacle is %q", text), func() bool {
		err := onLoop(c.nodes[id], func(l *loop) error { return l.network.obstacle() })
		return err != nil && strings.Contains(err.Error(), text)
	})
}

func TestTwoJoinersBehindOneServiceAddressBothJoin(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.propose("a", "one")
	x, y, members := c.add("x", "a"), c.add("y", "a"), c.configs["a"].Peers
	for cfg, other := range map[*Config]*Config{x: y, y: x} {
		backends := []string{cfg.Listen, other.Listen, members["a"], members["b"], members["c"]}
		cfg.Join, cfg.Dial = []string{service}, behind(func(dial int) string { return backends[dial%len(backends)] })
	}
	c.start("x", "y")
	// A call would fail if reaching another member than the one dialled were a Problem.
	c.propose("x", "two")
	c.awaitVoters("a", "b", "c", "x", "y")
}

func TestAJoinerWaitsForTheFoundersToForm(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 2)
	c.add("x", "a")
	c.start("x")
	c.awaitObstacle("x", "connection refused")
	c.start("a")
	c.awaitObstacle("x", "others that have no cluster")
	c.start("b")
	c.awaitVoters("a", "b", "x")
	testkit.Must(t, onLoop(c.nodes["x"], func(l *loop) error { return l.network.obstacle() }))
}

func TestAJoinerThatNobodyCanDialSaysSoAndIsBoundToItsCluster(t *testing.T) {
	t.Parallel()
	c, other := running(t, 1), running(t, 1)
	c.propose("a", "one")
	other.propose("a", "one")
	x := c.add("x", "a")
	x.Advertise = c.newAddress()
	c.start("x")
	c.awaitObstacle("x", "cannot dial this node at "+x.Advertise)
	_, err := other.nodes["a"].network.transport.DiscoverClaim(testkit.Deadline(t), x.Listen)
	wantError(t, err, "different clusters")
}

func TestAHeldIDIsAnObstacleAndFailsNoCallsAtFirst(t *testing.T) {
	t.Parallel()
	c := running(t, 2)
	c.awaitVoters("a", "b")
	twin := c.add("twin", "a")
	twin.ID, twin.FailureTimeout = "b", testkit.Patience // the refusal never counts as lasting
	c.start("twin")
	c.awaitObstacle("twin", `another node with the ID "b"`)
	testkit.Must(t, onLoop(c.nodes["twin"], func(l *loop) error { return l.network.refusal() }))
}

func TestAJoinerLooksAgainBesideAConnectThatHangs(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	x, member := c.add("x", "a"), c.configs["a"].Peers["a"]
	var hung atomic.Bool
	dial := behind(func(int) string { return member })
	x.Join, x.Dial = []string{service}, func(ctx context.Context, addr string) (net.Conn, error) {
		if hung.Swap(true) {
			return dial(ctx, addr)
		}
		if <-ctx.Done(); errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Error("the joiner waited for the first connect to time out")
		}
		return nil, ctx.Err()
	}
	c.start("x")
	c.awaitVoters("a", "x")
}

func TestAJoinerLooksAgainWhenItHasLostItsCluster(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	x, member := c.add("x", "a"), c.configs["a"].Peers["a"]
	c.start("x")
	c.awaitVoters("a", "x")
	c.stop("x")

	// Only the seeker dials the service address, as the node knows where a is.
	var looks atomic.Int64
	x.Peers, x.Join = map[string]string{"a": member}, []string{service}
	x.Dial = behind(func(int) string { looks.Add(1); return member })
	c.start("x")
	n := c.nodes["x"]
	testkit.Await(t, "x has looked", func() bool { return onLoop(n, func(l *loop) bool { return l.network.found != log.ClusterID{} }) })
	onLoop(n, func(l *loop) bool {
		before := looks.Load()
		l.network.settle(false)
		testkit.Await(t, "x looks again", func() bool { return looks.Load() > before })
		return true
	})
}

func TestAFailedDialIsDescribedWithoutWhatChanges(t *testing.T) {
	t.Parallel()
	op := func(err error) error {
		return fmt.Errorf("discover: %w", &net.OpError{Op: "read", Source: &net.TCPAddr{Port: 54321}, Err: err})
	}
	for want, err := range map[string]error{
		"connection refused":   op(os.NewSyscallError("connect", syscall.ECONNREFUSED)),
		"closed during":        op(syscall.ECONNRESET),
		"timeout":              op(os.ErrDeadlineExceeded),
		"no such host":         op(&net.DNSError{IsNotFound: true, Server: "192.0.2.1:54321"}),
		"from a name server":   op(&net.DNSError{IsTimeout: true, Err: "read udp :54321"}),
		"the user's own words": op(errors.New("the user's own words")),
	} {
		if got := unreachable(err).Error(); !strings.Contains(got, want) || strings.Contains(got, "54321") {
			t.Errorf("%v became %q, want %q", err, got, want)
		}
	}
}

func TestAListenerOnLoopbackByMistakeIsNoticed(t *testing.T) {
	t.Parallel()
	hosts := map[string]string{"alias": "127.0.0.1", "far": "192.0.2.1"}
	resolve := func(_ context.Context, host string) ([]net.IPAddr, error) {
		if hosts[host] == "" {
			return nil, errors.New("no such host")
		}
		return []net.IPAddr{{IP: net.ParseIP(hosts[host])}}, nil
	}
	for _, c := range []struct {
		listen, bound, other string
		mistake              bool
	}{
		{"own:7", "127.0.1.1", "192.0.2.1:7", true}, {"own:7", "127.0.1.1", "far:7", true}, {"own:7", "127.0.1.1", "unknown:7", true},
		{"own:7", "127.0.1.1", "own:8", false}, {"own:7", "127.0.1.1", "alias:8", false}, {"own:7", "127.0.1.1", "[::1]:8", false},
		{"own:7", "192.0.2.2", "far:7", false}, {"localhost:7", "127.0.0.1", "far:7", false}, {"127.0.0.1:7", "127.0.0.1", "far:7", false},
	} {
		w := network{misplaced: misplacement(c.listen, &net.TCPAddr{IP: net.ParseIP(c.bound), Port: 7}, []string{c.other}, resolve)}
		if err := w.obstacle(); (err != nil) != c.mistake || err != nil && !strings.Contains(err.Error(), `set Listen to ":7"`) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
