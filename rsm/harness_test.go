package rsm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/transport/gossip"
)

func TestMain(m *testing.M) {
	testkit.Overlap(6)
	goleak.VerifyTestMain(m)
}

// journal is an FSM that keeps every command, and answers with its position.
type journal struct {
	entries  []string
	hook     func(cmd []byte)
	restores int
}

func (j *journal) Apply(_ uint64, cmd []byte) []byte {
	if j.hook != nil {
		j.hook(cmd)
	}
	j.entries = append(j.entries, string(cmd))
	return strconv.AppendInt(nil, int64(len(j.entries)), 10)
}

// A journal's snapshot is JSON, as in the fixtures. One with a long command is gobMark and then
// gob, which copies strings whole: going through megabytes of JSON takes the race detector seconds.
const gobMark, longCommand = 0, 64 << 10

func (j *journal) Snapshot() (io.WriterTo, error) {
	if slices.ContainsFunc(j.entries, func(cmd string) bool { return len(cmd) > longCommand }) {
		data := bytes.NewBuffer([]byte{gobMark})
		err := gob.NewEncoder(data).Encode(j.entries)
		return bytes.NewReader(data.Bytes()), err
	}
	data, err := json.Marshal(j.entries)
	return bytes.NewReader(data), err
}

func (j *journal) Restore(r io.Reader) error {
	j.entries = nil
	j.restores++
	first := make([]byte, 1)
	if _, err := io.ReadFull(r, first); err != nil {
		return err
	}
	if first[0] == gobMark {
		return gob.NewDecoder(r).Decode(&j.entries)
	}
	return json.NewDecoder(io.MultiReader(bytes.NewReader(first), r)).Decode(&j.entries)
}

// logs collects a cluster's log lines.
type logs struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logs) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logs) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// cluster is real nodes on loopback, each with a directory.
type cluster struct {
	t           *testing.T
	ids         []string
	configs     map[string]*Config
	nodes       map[string]*Node
	fsms        map[string]*journal
	logs        *logs
	diskless    bool // under inMemory, has the stores in memory too
	startGossip func(gossip.Config) (*gossip.Gossip, error)
	prepare     func(id string, cfg *Config) // if set, runs before each start
}

// newCluster configures nodes a, b, c… without starting them.
func newCluster(t *testing.T, algorithm string, size int) *cluster {
	t.Helper()
	a, err := algorithms.Parse(algorithm)
	testkit.Must(t, err)
	c := &cluster{
		t: t, configs: map[string]*Config{}, nodes: map[string]*Node{}, fsms: map[string]*journal{},
		logs: &logs{}, startGossip: gossip.Start,
	}
	dir, peers := t.TempDir(), map[string]string{}
	for i := range size {
		id := string(rune('a' + i))
		peers[id] = c.newAddress()
		c.ids = append(c.ids, id)
		c.configs[id] = &Config{ID: id, Dir: filepath.Join(dir, id), Peers: peers, Algorithm: a, Logger: slog.New(slog.NewTextHandler(c.logs, nil))}
	}
	t.Cleanup(c.end)
	return c
}

func (c *cluster) end() {
	c.stop(c.ids...)
	if c.t.Failed() {
		c.t.Log(c.logs)
	}
}

func running(t *testing.T, size int) *cluster {
	t.Helper()
	c := newCluster(t, "lastvoting", size)
	c.start(c.ids...)
	return c
}

func (c *cluster) start(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		c.startWith(id, &journal{})
	}
}

func (c *cluster) startWith(id string, j *journal) {
	c.t.Helper()
	c.startAs(id, j, j)
}

// startAs starts a node on an FSM that wraps a journal.
func (c *cluster) startAs(id string, j *journal, fsm FSM) {
	c.t.Helper()
	n, err := c.open(id, fsm)
	testkit.Must(c.t, err)
	c.nodes[id], c.fsms[id] = n, j
}

func (c *cluster) open(id string, fsm FSM) (*Node, error) {
	cfg := *c.configs[id]
	if c.plugIn(&cfg); c.prepare != nil {
		c.prepare(id, &cfg)
	}
	return open(cfg, fsm, c.startGossip)
}

// each changes every node's configuration.
func (c *cluster) each(change func(*Config)) *cluster {
	for _, cfg := range c.configs {
		change(cfg)
	}
	return c
}

// lenient is for a cluster under load in real time. On a busy machine, the default FailureTimeout
// makes it elect coordinators that the test does not expect, and spend its share of a core on heartbeats.
func lenient(cfg *Config) { cfg.FailureTimeout = 2 * time.Second }

// add configures a node that is to join through another.
func (c *cluster) add(id, through string) *Config {
	cfg := *c.configs[through]
	cfg.ID, cfg.Dir, cfg.Peers, cfg.Algorithm, cfg.NonVoter = id, filepath.Join(filepath.Dir(cfg.Dir), id), nil, nil, false
	cfg.Join, cfg.Listen = []string{cmp.Or(cfg.Listen, c.configs[through].Peers[through])}, c.newAddress()
	c.ids, c.configs[id] = append(c.ids, id), &cfg
	return &cfg
}

// awaitVoters waits until every live node is ready, and has these voters.
func (c *cluster) awaitVoters(want ...string) {
	c.t.Helper()
	testkit.Await(c.t, fmt.Sprint("the voters are ", want), func() bool {
		return !slices.ContainsFunc(c.live(), func(id string) bool {
			st := c.nodes[id].Status()
			var voters []string
			for _, m := range st.Members {
				if m.Voter && (m.Reachable || c.nodes[m.ID] == nil) {
					voters = append(voters, m.ID)
				}
			}
			return !st.Ready || !slices.Equal(voters, want)
		})
	})
}

// awaitStop waits until a node has stopped by itself, and returns why.
func (c *cluster) awaitStop(id string) error {
	c.t.Helper()
	n := c.nodes[id]
	testkit.Await(c.t, id+" has stopped", func() bool { return n.Err() != nil })
	delete(c.nodes, id)
	_ = n.Close() // what went wrong is in Err
	return n.Err()
}

func (c *cluster) stop(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		if n := c.nodes[id]; n != nil {
			delete(c.nodes, id)
			testkit.Must(c.t, n.Close())
		}
	}
}

func (c *cluster) live() []string {
	return slices.DeleteFunc(slices.Clone(c.ids), func(id string) bool { return c.nodes[id] == nil })
}

func (c *cluster) propose(id, cmd string) {
	c.t.Helper()
	_, err := c.nodes[id].Propose(testkit.Deadline(c.t), []byte(cmd))
	testkit.Must(c.t, err)
}

func (c *cluster) read(id string) (entries []string) {
	c.t.Helper()
	testkit.Must(c.t, c.nodes[id].Read(testkit.Deadline(c.t), func() { entries = slices.Clone(c.fsms[id].entries) }))
	return entries
}

func (c *cluster) wantEverywhere(want ...string) {
	c.t.Helper()
	for _, id := range c.live() {
		if got := c.read(id); !slices.Equal(got, want) {
			c.t.Fatalf("%s holds %d commands, %.20q; want %d, %.20q", id, len(got), got, len(want), want)
		}
	}
}

// coordinator waits until all live nodes follow one of them.
func (c *cluster) coordinator() (id string) {
	c.t.Helper()
	testkit.Await(c.t, "all follow one coordinator", func() bool {
		id = c.nodes[c.live()[0]].Status().Coordinator
		return c.nodes[id] != nil && !slices.ContainsFunc(c.live(), func(other string) bool { return c.nodes[other].Status().Coordinator != id })
	})
	return id
}

func (c *cluster) awaitLog(text string) {
	c.t.Helper()
	testkit.Await(c.t, fmt.Sprintf("the log says %q", text), func() bool { return strings.Contains(c.logs.String(), text) })
}

// call proposes from any goroutine. Each call has its own deadline, as a load may outlast one on a busy machine.
func (c *cluster) call(n *Node, cmd string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), testkit.Patience)
	defer cancel()
	return n.Propose(ctx, []byte(cmd))
}

// load has clients propose at the given nodes. Calling the result waits for
// them, and returns the position that each command was told it has.
func (c *cluster) load(ids []string, clients, each int) (wait func() map[string]int) {
	var (
		wg        sync.WaitGroup
		mu        sync.Mutex
		positions = map[string]int{}
	)
	for client := range clients {
		n := c.nodes[ids[client%len(ids)]]
		wg.Go(func() {
			for i := range each {
				cmd := fmt.Sprintf("%d/%d", client, i)
				result, err := c.call(n, cmd)
				if err != nil {
					c.t.Error(err)
					return
				}
				mu.Lock()
				positions[cmd], _ = strconv.Atoi(string(result))
				mu.Unlock()
			}
		})
	}
	return func() map[string]int { wg.Wait(); return positions }
}

// wantExactly requires that every node holds each command once, where it was told.
func (c *cluster) wantExactly(positions map[string]int) {
	c.t.Helper()
	want := make([]string, len(positions))
	for cmd, at := range positions {
		if at < 1 || at > len(want) {
			c.t.Fatalf("%s was applied at %d, of %d commands", cmd, at, len(want))
		}
		want[at-1] = cmd
	}
	c.wantEverywhere(want...)
}

// flow has clients propose at the given nodes until stop is called. It adds to
// positions where each command was told it is. Any error fails the test.
func (c *cluster) flow(positions map[string]int, ids ...string) (stop func()) {
	var (
		wg      sync.WaitGroup
		mu      sync.Mutex
		stopped atomic.Bool
		round   = len(positions)
	)
	for client := range 2 * len(ids) {
		n := c.nodes[ids[client%len(ids)]]
		wg.Go(func() {
			for i := 0; i == 0 || !stopped.Load(); i++ {
				cmd := fmt.Sprintf("%d/%d/%d", round, client, i)
				result, err := c.call(n, cmd)
				if err != nil {
					c.t.Error(err)
					return
				}
				mu.Lock()
				positions[cmd], _ = strconv.Atoi(string(result))
				mu.Unlock()
			}
		})
	}
	stop = func() { stopped.Store(true); wg.Wait() }
	c.t.Cleanup(stop)
	return stop
}

// fill proposes count commands at a node, and returns all that it then holds.
func (c *cluster) fill(id string, count, size int) []string {
	c.t.Helper()
	for i := range count {
		c.propose(id, padded(i, size))
	}
	return c.read(id)
}

// padded returns i with leading zeros, up to size. Package fmt would write them one by one.
func padded(i, size int) string {
	digits := strconv.Itoa(i)
	return strings.Repeat("0", max(size-len(digits), 0)) + digits
}
