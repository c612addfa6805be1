package rsm

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport/gossip"
)

// survivors are the algorithms at the smallest size that survives a crash.
var survivors = []struct {
	algorithm string
	size      int
}{
	{"lastvoting", 3}, {"twothirds", 4}, {"ute", 3}, {"ute:alpha=1", 7},
	{"chandratoueg", 3}, {"onethirdrule", 4}, {"uniformvoting", 3}, {"ate", 4},
}

// forEachAlgorithm runs a test under the first algorithm on loopback and on disk, and under the others in memory.
func forEachAlgorithm(t *testing.T, test func(t *testing.T, c *cluster)) {
	all := survivors
	if testing.Short() {
		all = all[:3]
	}
	for i, s := range all {
		run := func(t *testing.T) {
			c := newCluster(t, s.algorithm, s.size)
			if c.diskless = true; i == 0 {
				c.each(lenient)
			}
			test(t, c)
		}
		if i > 0 {
			run = inMemory(run)
		}
		t.Run(s.algorithm, run)
	}
}

func others(ids []string, not string) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return id == not })
}

func TestClustersOfOneToNine(t *testing.T) {
	t.Parallel()
	for size := 1; size <= 9; size++ {
		t.Run(fmt.Sprint(size), inMemory(func(t *testing.T) {
			c := newCluster(t, "lastvoting", size)
			c.diskless = true
			c.start(c.ids...)
			c.wantExactly(c.load(c.ids, 2*size, 10)())
		}))
	}
}

func TestCommandsApplyOnceThroughAFailoverAndARestart(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.diskless = false // each algorithm's votes are to pass through real files once
		c.start(c.ids...)
		first := c.coordinator()
		wait := c.load(others(c.ids, first), 12, 50)
		testkit.Await(t, "the load is under way", func() bool { return c.nodes[first].Status().Applied > 50 })
		c.stop(first)
		positions := wait()
		c.start(first)
		c.wantExactly(positions)

		c.stop(c.ids...)
		c.start(c.ids[0])
		if got := c.nodes[c.ids[0]].Status().Applied; got != uint64(len(positions)) {
			t.Errorf("Open returned with %d of %d commands applied", got, len(positions))
		}
		c.start(c.ids[1:]...)
		c.wantExactly(positions)
	})
}

func TestAReadOnAnyNodeSeesTheLastWrite(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		for i := range 40 {
			c.propose(c.ids[i%len(c.ids)], "x")
			if got := len(c.read(c.ids[(i+1)%len(c.ids)])); got != i+1 {
				t.Fatalf("a read after write %d saw %d", i+1, got)
			}
		}
	})
}

// countingStore counts the writes that carry a vote or a promise. Decisions and
// contacts may still trickle out after the last command.
type countingStore struct {
	storage.Memory
	writes atomic.Int64
}

func (s *countingStore) Write(w *log.Write) error {
	if w.Promise != nil || len(w.Votes)+len(w.Batches) > 0 {
		s.writes.Add(1)
	}
	return s.Memory.Write(w)
}

func TestReadsWriteNothing(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c, store := newCluster(t, "lastvoting", 3), &countingStore{}
		for _, cfg := range c.configs {
			cfg.FailureTimeout = 3 * time.Second
		}
		c.configs["b"].Store = store
		c.start(c.ids...)
		c.coordinator()
		c.propose("b", "x")
		testkit.Await(t, "b has stored the decision", func() bool { st, _ := store.Load(); return st.Decided > 0 })
		before := store.writes.Load()
		for range 100 {
			c.wantEverywhere("x")
		}
		if got := store.writes.Load() - before; got != 0 {
			t.Errorf("reads caused %d writes", got)
		}
	})(t)
}

// hintsOf makes a cluster's gossip report each hint before the node sees it.
func hintsOf(c *cluster, filter func(id string, ranked []string) []string) {
	c.startGossip = func(cfg gossip.Config) (*gossip.Gossip, error) {
		deliver := cfg.Hint
		cfg.Hint = func(ranked []string) {
			if ranked = filter(cfg.ID, ranked); ranked != nil {
				deliver(ranked)
			}
		}
		return gossip.Start(cfg)
	}
}

// The priorities run against the order of the IDs, which is the fallback.
func TestGossipPicksTheCoordinator(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c := newCluster(t, "lastvoting", 5)
		for id, priority := range map[string]int{"a": 1, "b": 2, "c": 4, "d": 5, "e": 3} {
			c.configs[id].Priority, c.configs[id].FailureTimeout = priority, 5*time.Second
		}
		c.start(c.ids...)
		for _, want := range []string{"d", "c", "e"} {
			if got := c.coordinator(); got != want {
				t.Fatalf("%s coordinates, want %s", got, want)
			}
			c.propose("a", want)
			c.stop(want)
		}
	})(t)
}

func TestTheClusterIsSafeWhateverGossipSays(t *testing.T) {
	t.Parallel()
	for name, filter := range map[string]func(string, []string) []string{
		"nothing":    func(string, []string) []string { return nil },
		"each first": func(id string, ranked []string) []string { return append([]string{id}, ranked...) },
		"strangers":  func(string, []string) []string { return []string{"x", "y"} },
	} {
		t.Run(name, inMemory(func(t *testing.T) {
			c := newCluster(t, "lastvoting", 3)
			c.diskless = true
			hintsOf(c, filter)
			c.start(c.ids...)
			first := c.coordinator()
			wait := c.load(others(c.ids, first), 8, 50)
			testkit.Await(t, "the load is under way", func() bool { return c.nodes[first].Status().Applied > 20 })
			c.stop(first)
			c.wantExactly(wait())
		}))
	}
}

func TestWatchCoordinator(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	first := c.coordinator()
	watcher := others(c.ids, first)[0]
	changes := c.nodes[watcher].WatchCoordinator(testkit.Deadline(t))
	awaitChange := func(accept func(string) bool) {
		t.Helper()
		for id := range changes {
			if accept(id) {
				return
			}
		}
		t.Fatal("the channel closed first")
	}
	awaitChange(func(id string) bool { return id != "" })
	c.stop(first)
	awaitChange(func(id string) bool { return id != "" && id != first })
	n := c.nodes[watcher]
	c.stop(watcher)
	if st := n.Status(); st.Coordinator != "" || st.Ready || st.Spare >= 0 || slices.ContainsFunc(st.Members, func(m Member) bool { return m.Reachable }) {
		t.Errorf("a closed node has the status %+v", st)
	}
	for range changes {
		continue // until Close has closed it
	}
}

func TestHostNamesAndIPv6(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	peers := c.configs["a"].Peers
	peers["a"] = strings.Replace(peers["a"], "127.0.0.1", "localhost", 1)
	if l, err := net.Listen("tcp", "[::1]:0"); err == nil && l.Close() == nil {
		peers["b"] = strings.Replace(peers["b"], "127.0.0.1", "[::1]", 1)
	} else {
		t.Log("this machine has no IPv6 loopback")
	}
	c.start(c.ids...)
	c.wantExactly(c.load(c.ids, 3, 3)())
}

func TestCommandsOfEverySize(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3).each(lenient)
	c.start(c.ids...)
	follower := others(c.ids, c.coordinator())
	c.stop(follower[0])
	var want []string
	for _, size := range []int{0, 1, log.BundleBytes, 16 << 20} {
		want = append(want, string(bytes.Repeat([]byte{byte(size%251 + 1)}, size)))
		c.propose(follower[1], want[len(want)-1])
	}
	c.start(follower[0])
	c.wantEverywhere(want...)
}

func TestCloseLetsCallsThatAreUnderWayFinish(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 2).each(func(cfg *Config) { cfg.FailureTimeout = 10 * time.Second })
	applying, release := make(chan struct{}), make(chan struct{})
	c.startWith("a", &journal{hook: func([]byte) { close(applying); <-release }})
	c.start("b")
	n, ctx, errs := c.nodes["a"], testkit.Deadline(t), make(chan error)
	go func() { _, err := n.Propose(ctx, []byte("x")); errs <- err }()
	<-applying
	go func() { errs <- n.Read(ctx, func() {}) }()
	testkit.Await(t, "the read is under way", func() bool { return n.machine.groups.Load() == 1 })
	go func() { errs <- n.Close() }()
	<-n.closing
	wantError(t, n.Read(ctx, func() {}), "stopped", ErrClosed)
	close(release)
	for range 3 {
		testkit.Must(t, <-errs)
	}
}
