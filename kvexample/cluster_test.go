package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
)

// operate runs a cluster command with every node as an endpoint.
func operate(t *testing.T, c *local.Cluster, args ...string) outcome {
	t.Helper()
	return kvexample(t, nil, append([]string{"cluster", "--endpoint", strings.Join(c.URLs(), ","), "--timeout", testkit.Patience.String()}, args...)...)
}

func (o outcome) says(t *testing.T, parts ...string) {
	t.Helper()
	if o.code != exitOK {
		t.Fatalf("exit code %d: %s", o.code, o.stderr)
	}
	contains(t, o.stdout, parts...)
}

// awaitVoters waits until each node is ready and can count on the votes of all of them.
func awaitVoters(t *testing.T, nodes ...*local.Node) {
	t.Helper()
	for _, n := range nodes {
		awaitStatus(t, n, "node "+n.ID+" to reach all voters", func(st api.Status) bool {
			voters := slices.DeleteFunc(st.Members, func(m api.Member) bool { return !m.Voter || !m.Reachable })
			return st.Ready && len(voters) == len(nodes) && (st.Spare > 0 || len(nodes) < 3)
		})
	}
}

func TestEveryFounderIsReplacedUnderLoad(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, "--snapshot-commands", "50")
	founders := c.Nodes
	for range founders {
		_, err := c.Add()
		testkit.Must(t, err)
	}
	members, newcomers := slices.Clone(founders), c.Nodes[len(founders):]
	l := startLoad(t, c.URLs())
	operate(t, c, "snapshot").says(t, "Node a has taken a snapshot")
	for i, old := range founders {
		testkit.Must(t, newcomers[i].Start())
		members = append(members, newcomers[i])
		awaitVoters(t, members...)
		l.advance()

		// The first coordinates and removes itself, the second is dead, and the third only follows.
		operate(t, c, "transfer", []*local.Node{old, newcomers[0], newcomers[1]}[i].ID).says(t, "coordinates now")
		if i == 1 {
			testkit.Must(t, old.Kill())
		}
		operate(t, c, "remove", old.ID).says(t, "Removed "+old.ID)
		if i != 1 {
			testkit.Await(t, "the removed node to exit", func() bool { return !old.Running() })
			outcome{code: old.Wait().ExitCode(), stderr: logOf(old)}.fails(t, exitRemoved, "kvexample serve: the node has stopped", "removed")
		}
		testkit.Must(t, c.Forget(old))
		members = members[1:]
		l.advance()
	}
	awaitVoters(t, newcomers...)
	l.verify(newcomers...)
	serveAs(t, founders[0]).fails(t, exitRemoved, "removed")
}

func TestWipedNodesReturnWithTheSameFlags(t *testing.T) {
	long(t)
	c := startCluster(t, 2, "--snapshot-commands", "50")
	_, err := c.Add()
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	awaitVoters(t, c.Nodes...)
	l := startLoad(t, c.URLs())
	for _, n := range c.Nodes {
		testkit.Must(t, n.Kill())
		testkit.Must(t, n.Wipe())
		l.advance()
		testkit.Must(t, n.Start())
		awaitVoters(t, c.Nodes...)
	}
	l.advance()
	l.verify(c.Nodes...)
}

func TestRollingRestartFailsNoRequest(t *testing.T) {
	long(t)
	c := startCluster(t, 3)
	l := startLoad(t, c.URLs())
	for _, n := range c.Nodes {
		awaitVoters(t, c.Nodes...)
		operate(t, c, "transfer", n.ID).says(t)
		testkit.Must(t, n.Stop())
		l.advance()
		testkit.Must(t, n.Start())
	}
	awaitVoters(t, c.Nodes...)
	l.verify(c.Nodes...)
}

func TestSwitchUnderLoad(t *testing.T) {
	long(t)
	c := startCluster(t, 4)
	awaitVoters(t, c.Nodes...)
	l := startLoad(t, c.URLs())
	for _, algorithm := range []string{"twothirds", "ute", "lastvoting"} {
		operate(t, c, "switch", algorithm).says(t, "runs "+algorithm+" now")
		l.advance()
		for _, n := range c.Nodes {
			awaitStatus(t, n, algorithm, func(st api.Status) bool { return st.Algorithm == algorithm })
		}
	}
	operate(t, c, "switch", "ute:alpha=1").fails(t, exitFailed, "at least 5 members")
	l.verify(c.Nodes...)
}

func TestIdempotencyKeyOutlivesKills(t *testing.T) {
	long(t)
	c := startCluster(t, 3)
	a, b := c.Nodes[0], c.Nodes[1]
	// In front of a, this kills it between its answer and the client.
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: a.HTTP})
	answered := make(chan int, 1)
	front := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		lost := httptest.NewRecorder()
		r.RemoteAddr = "" // so that it adds no X-Forwarded-For
		proxy.ServeHTTP(lost, r)
		if err := a.Kill(); err != nil {
			t.Error(err)
		}
		answered <- lost.Code
		panic(http.ErrAbortHandler)
	}))
	defer front.Close()
	incr := func(flags ...string) outcome {
		return kvexample(t, nil, append([]string{"incr", "n", "--timeout", testkit.Patience.String()}, flags...)...)
	}
	incr("--endpoint", front.URL+","+b.URL()).succeeds(t, "1\n")
	if status := <-answered; status != http.StatusOK {
		t.Fatalf("the first try got %d", status)
	}

	incr("--endpoint", b.URL(), "--idempotency-key", "once").succeeds(t, "2\n")
	incr("--endpoint", b.URL()).succeeds(t, "3\n")
	operate(t, c, "snapshot").says(t, "Node b")
	for _, n := range c.Nodes[1:] {
		testkit.Must(t, n.Kill())
	}
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	for _, n := range c.Nodes {
		incr("--endpoint", n.URL(), "--idempotency-key", "once").succeeds(t, "2\n")
		hasValue(t, n, "n", "3")
	}
}

func TestNonVoterServesReadsAndStatusShowsIt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	a := c.Nodes[0]
	storeKeys(t, a, "k", "v")
	replica, err := c.Add("--non-voter")
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	hasValue(t, replica, "k", "v")
	awaitLog(t, replica, "msg=ready")
	operate(t, c, "status").says(t, "runs lastvoting", "Coordinator: a", a.Addr+"  coordinator", replica.Addr+"  non-voter")
	operate(t, c, "transfer", replica.ID).fails(t, exitFailed, "voter")
	var refusal api.Error
	if o := operate(t, c, "remove", "z", "--json"); json.Unmarshal([]byte(o.stderr), &refusal) != nil || refusal.Code != api.Refused || o.code != exitFailed {
		t.Errorf("a refusal gave %+v", o)
	}

	testkit.Must(t, a.Kill())
	if got, _, err := replica.Client.Get(testkit.Deadline(t), "k", client.Stale); err != nil || string(got) != "v" {
		t.Errorf("a stale read gave %q; error: %v", got, err)
	}
	awaitStatus(t, replica, "the loss of the quorum", func(st api.Status) bool { return st.Spare < 0 })
	operate(t, c, "status").says(t, "as node b sees it", "There is no quorum")
	operate(t, c, "status", "--json").says(t, `{"id":"b",`, `"voter":false`, `"totals":{`)
}
