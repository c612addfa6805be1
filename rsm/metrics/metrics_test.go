package metrics_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/metrics"
	"github.com/heardof/heardof/rsm/rsmtest"
)

// cluster is real nodes that share one registry.
type cluster struct {
	t        *testing.T
	ctx      context.Context
	peers    map[string]string
	nodes    map[string]*rsm.Node
	registry *prometheus.Registry
}

func newCluster(t *testing.T, founders ...string) *cluster {
	return &cluster{t, testkit.Deadline(t), testkit.Peers(t, founders...), map[string]*rsm.Node{}, prometheus.NewPedanticRegistry()}
}

func (c *cluster) open(cfg rsm.Config) {
	cfg.Dir = c.t.TempDir()
	c.register(nodes.Open(c.t, cfg, newCounter()))
}

func newCounter() *counter { return &counter{} }

func (c *cluster) register(node *rsm.Node) {
	testkit.Must(c.t, c.registry.Register(metrics.New(node)))
	c.nodes[node.Status().ID] = node
}

func (c *cluster) found(ids ...string) {
	for _, id := range ids {
		c.open(rsm.Config{ID: id, Peers: c.peers})
	}
}

func (c *cluster) proposeAtA(times int) {
	for range times {
		_, err := c.nodes["a"].Propose(c.ctx, nil)
		testkit.Must(c.t, err)
	}
}

// scrape returns each series as Prometheus would get it, less the prefix.
func (c *cluster) scrape() map[string]float64 {
	w := httptest.NewRecorder()
	promhttp.HandlerFor(c.registry, promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	if w.Code != http.StatusOK {
		c.t.Fatal(w.Body)
	}
	series := map[string]float64{}
	for line := range strings.Lines(w.Body.String()) {
		if line, ok := strings.CutPrefix(strings.TrimSpace(line), "heardof_"); ok {
			space := strings.LastIndexByte(line, ' ')
			value, err := strconv.ParseFloat(line[space+1:], 64)
			testkit.Must(c.t, err)
			series[line[:space]] = value
		}
	}
	return series
}

// await returns the first scrape that has all the wanted values.
func (c *cluster) await(want map[string]float64) map[string]float64 {
	c.t.Helper()
	for ; ; time.Sleep(5 * time.Millisecond) {
		got, wrong := c.scrape(), ""
		for name, value := range want {
			if v, ok := got[name]; !ok || v != value {
				wrong += fmt.Sprintf("\n%s is %v (present: %v), want %v", name, v, ok, value)
			}
		}
		if wrong == "" {
			return got
		}
		if c.ctx.Err() != nil {
			c.t.Fatal(wrong)
		}
	}
}

func (c *cluster) lint() {
	problems, err := testutil.GatherAndLint(c.registry)
	if err != nil || len(problems) > 0 {
		c.t.Fatal(problems, err)
	}
}

func TestMetricsFollowACluster(t *testing.T) {
	const odd = `c"\é`
	c := newCluster(t, "a", "b", odd)
	c.found("a", "b")
	got := c.await(map[string]float64{
		`running{member="a"}`: 1, `ready{member="a"}`: 0, `has_coordinator{member="a"}`: 0, `spare_voters{member="a"}`: -1,
		`peer_reachable{member="a",peer="c\"\\é"}`: 0,
	})
	if _, ok := got[`peer_lag_commands{member="a",peer="c\"\\é"}`]; ok {
		t.Error("a peer that has never been heard has a lag")
	}
	c.lint()

	c.found(odd)
	c.proposeAtA(20)
	testkit.Must(t, c.nodes["a"].TransferCoordinator(c.ctx, "a"))
	st := c.nodes["a"].Status()
	got = c.await(map[string]float64{
		fmt.Sprintf(`info{algorithm=%q,cluster_id=%q,member="b"}`, st.Algorithm, st.Cluster): 1,

		`ready{member="a"}`: 1, `ready{member="c\"\\é"}`: 1, `problem{member="a"}`: 0, `divergence{member="a"}`: 0,
		`has_coordinator{member="b"}`: 1, `is_coordinator{member="a"}`: 1, `is_coordinator{member="b"}`: 0,
		`spare_voters{member="a"}`: 1, `members{member="a",role="voter"}`: 3, `applied_index{member="b"}`: 20,
		`peer_reachable{member="a",peer="b"}`: 1, `peer_lag_commands{member="a",peer="b"}`: 0, `lag_commands{member="b"}`: 0,
		`commit_duration_seconds_count{member="a"}`: 20, `commit_duration_seconds_count{member="b"}`: 0,
		`batch_commands_sum{member="b"}`: 20, `batch_commands_bucket{member="b",le="1"}`: 20, `repairs_total{member="a"}`: 0,
	})
	for _, name := range []string{"commit_duration_seconds_sum", "sync_duration_seconds_sum"} {
		if v := got[name+`{member="a"}`]; v <= 0 || v > testkit.Patience.Seconds() {
			t.Errorf("%s is %v, which cannot be seconds", name, v)
		}
	}
	c.lint()

	testkit.Must(t, c.nodes["b"].Close())
	c.proposeAtA(7)
	got = c.await(map[string]float64{
		`spare_voters{member="a"}`: 0, `peer_reachable{member="a",peer="b"}`: 0, `peer_lag_commands{member="a",peer="b"}`: 7,
		`running{member="b"}`: 0, `ready{member="b"}`: 0, `applied_index{member="b"}`: 20, `batch_commands_sum{member="a"}`: 27,
	})
	for _, stale := range []string{`spare_voters{member="b"}`, `peer_reachable{member="b",peer="a"}`, `lag_commands{member="b"}`} {
		if _, ok := got[stale]; ok {
			t.Errorf("a stopped node still reports %s", stale)
		}
	}
	slots, rounds, elections := got[`slots_total{member="a"}`], got[`rounds_total{member="a"}`], got[`elections_total{member="a"}`]
	if slots < 7 || rounds <= slots || elections < 1 {
		t.Errorf("the coordinator counts %v slots, %v rounds and %v elections", slots, rounds, elections)
	}

	testkit.Must(t, c.nodes[odd].Close())
	c.await(map[string]float64{`spare_voters{member="a"}`: -1, `ready{member="a"}`: 0, `running{member="a"}`: 1})
	c.lint()
}

func TestMetricsCountSnapshots(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, running := newCluster(t), rsmtest.New(t, 1, newCounter)
		c.register(running.Node("a"))
		c.proposeAtA(5)
		testkit.Must(t, c.nodes["a"].Snapshot(c.ctx))
		running.Add("r", func(cfg *rsm.Config) { cfg.NonVoter = true })
		c.register(running.Node("r"))
		c.await(map[string]float64{
			`snapshots_taken_total{member="a"}`: 1, `snapshots_installed_total{member="a"}`: 0, `snapshots_installed_total{member="r"}`: 1,
			`snapshot_transfer_remaining_bytes{member="r"}`: 0, `members{member="a",role="replica"}`: 1, `applied_index{member="r"}`: 5,
		})
	})
}

func TestMetricsShowFoundersThatDisagree(t *testing.T) {
	c := newCluster(t, "a", "b")
	c.found("a")
	c.open(rsm.Config{ID: "b", Peers: map[string]string{"a": c.peers["a"], "b": c.peers["b"], "c": testkit.Address(t)}})
	c.await(map[string]float64{`problem{member="a"}`: 1, `ready{member="a"}`: 0})
}

func TestNodesOfTwoClustersMayShareAnID(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for _, shard := range []string{"1", "2"} {
		c := newCluster(t, "a")
		c.found("a")
		testkit.Must(t, prometheus.WrapRegistererWith(prometheus.Labels{"shard": shard}, registry).Register(metrics.New(c.nodes["a"])))
	}
	if n, err := testutil.GatherAndCount(registry, "heardof_running"); n != 2 || err != nil {
		t.Fatal(n, err)
	}
}
