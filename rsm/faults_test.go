package rsm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// flip changes a bit wherever the files of a directory hold text.
func flip(t *testing.T, dir, pattern, text string) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	testkit.Must(t, err)
	flipped := 0
	for _, path := range paths {
		data, err := os.ReadFile(path)
		testkit.Must(t, err)
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		testkit.Must(t, err)
		for from := 0; bytes.Contains(data[from:], []byte(text)); flipped++ {
			at := from + bytes.Index(data[from:], []byte(text))
			_, err = file.WriteAt([]byte{data[at] ^ 1}, int64(at))
			testkit.Must(t, err)
			from = at + 1
		}
		testkit.Must(t, file.Close())
	}
	if flipped == 0 {
		t.Fatalf("no file %s in %s holds %q", pattern, dir, text)
	}
}

// spoilers damage a node's directory, which holds "in the snapshot" and "in the log".
var spoilers = map[string]func(t *testing.T, dir string){
	"decision": func(t *testing.T, dir string) { flip(t, dir, "*.db", "in the log") },
	"snapshot": func(t *testing.T, dir string) { flip(t, dir, "*.snap", "in the snapshot") },
	"snapshot gone": func(t *testing.T, dir string) {
		paths, _ := filepath.Glob(filepath.Join(dir, "*.snap"))
		testkit.Must(t, os.Remove(paths[0]))
	},
	"database cut short": func(t *testing.T, dir string) { testkit.Must(t, os.Truncate(filepath.Join(dir, "heardof.db"), 9000)) },
	"identity":           func(t *testing.T, dir string) { flip(t, dir, "*.db", "lastvoting") },
}

func (c *cluster) fillForDamage() (want []string) {
	c.t.Helper()
	const id = "a"
	c.awaitVoters(c.ids...)
	c.propose(id, "in the snapshot")
	testkit.Must(c.t, c.nodes[id].Snapshot(testkit.Deadline(c.t)))
	c.propose(id, "in the log")
	c.propose(id, "after")
	return c.read(id)
}

func TestDamageIsRepairedFromPeersAndNeverSpreads(t *testing.T) {
	t.Parallel()
	for name, spoil := range spoilers {
		t.Run(name, inMemory(func(t *testing.T) {
			c := running(t, 3)
			want, dir := c.fillForDamage(), c.configs["a"].Dir
			c.stop("a")
			spoil(t, dir)
			c.start("a")
			c.awaitLog("the damage is repaired")
			c.awaitVoters(c.ids...)
			asides, err := storage.Asides(dir)
			if testkit.Must(t, err); (len(asides) == 1) != (name == "identity" || name == "database cut short") {
				t.Errorf("it has set aside %q", asides)
			}

			// As the coordinator and the only source, it passes on nothing wrong.
			testkit.Must(t, c.nodes["a"].TransferCoordinator(testkit.Deadline(t), "a"))
			c.stop("b")
			testkit.Must(t, os.RemoveAll(c.configs["b"].Dir))
			c.start("b")
			c.awaitVoters(c.ids...)
			c.stop("c", "a")
			c.start("a")
			c.wantEverywhere(want...)
		}))
	}
}

func TestDamageWithNoPeerNamesTheFileAndChangesNothing(t *testing.T) {
	t.Parallel()
	for name, spoil := range spoilers {
		t.Run(name, inMemory(func(t *testing.T) {
			c := running(t, 1)
			dir := c.configs["a"].Dir
			c.fillForDamage()
			c.stop("a")
			spoil(t, dir)
			_, err := c.open("a", &journal{})
			wantError(t, err, dir+string(filepath.Separator), ErrDamaged)
			if asides, err := storage.Asides(dir); len(asides) > 0 || err != nil {
				t.Errorf("it has set aside %q: %v", asides, err)
			}
		}))
	}
}

func TestNodesThatAreAllDamagedStopAndFoundNoEmptyCluster(t *testing.T) {
	t.Parallel()
	inMemory(func(t *testing.T) {
		c := running(t, 2)
		c.fillForDamage()
		c.stop(c.ids...)
		c.each(func(cfg *Config) { spoilers["identity"](t, cfg.Dir); cfg.FailureTimeout = 10 * time.Millisecond })
		for range 2 {
			c.start(c.ids...)
			for _, id := range c.ids {
				n := c.nodes[id]
				if wantError(t, c.awaitStop(id), "no peer could repair it", ErrDamaged); n.Status().Cluster != "" {
					t.Errorf("%s founded a cluster", id)
				}
			}
		}
	})(t)
}

func TestASnapshotThatRotsWhileItsNodeRunsIsReplaced(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	want := c.fillForDamage()
	spoilers["snapshot"](t, c.configs["a"].Dir)
	c.add("b", "a")
	c.start("b")
	c.wantEverywhere(want...)
	testkit.Await(t, "the repair is counted", func() bool { return c.nodes["a"].Stats().Repairs == 1 })
}

func TestANodeStartedFromAnOldCopyRejoinsAsAReplacement(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	dir, old := c.configs["c"].Dir, filepath.Join(t.TempDir(), "old")
	c.propose("c", "x")
	c.stop("c")
	testkit.Must(t, os.CopyFS(old, os.DirFS(dir)))
	c.start("c")
	c.propose("c", "y")
	c.awaitVoters(c.ids...)
	c.stop("c")
	testkit.Must(t, os.RemoveAll(dir))
	testkit.Must(t, os.Rename(old, dir))
	c.start("c")
	c.awaitLog("has gone back in time")
	c.awaitLog("the damage is repaired")
	c.awaitVoters(c.ids...)
	c.stop("a")
	c.propose("c", "z")
	c.wantEverywhere("x", "y", "z")
}

// wayward is a journal that goes wrong at one command.
type wayward struct {
	*journal
	inState bool
}

func (w *wayward) Apply(index uint64, cmd []byte) []byte {
	result := w.journal.Apply(index, cmd)
	if string(cmd) == "stray" && !w.inState {
		return nil
	} else if string(cmd) == "stray" {
		w.entries[0] = "changed"
	}
	return result
}

type hashed struct {
	FSM
	journal *journal
}

func (h hashed) StateHash() uint64 { return uint64(len(strings.Join(h.journal.entries, ""))) }

func TestTheOddFSMOutStopsAndNamesTheIndexes(t *testing.T) {
	t.Parallel()
	for _, inState := range []bool{false, true} {
		c := newCluster(t, "lastvoting", 3)
		for _, id := range c.ids {
			j := &journal{}
			fsm := hashed{j, j}
			if id == "a" {
				fsm.FSM = &wayward{j, inState}
			}
			c.startAs(id, j, fsm)
		}
		c.propose("b", "x")
		c.propose("b", "stray")
		wantError(t, c.awaitStop("a"), " to 2", ErrDiverged)
		c.propose("b", "y")
		c.wantEverywhere("x", "stray", "y")
	}
}

func TestDivergenceWithNoMajorityOrThatIsToleratedIsOnlyReported(t *testing.T) {
	t.Parallel()
	for _, size := range []int{2, 3} {
		c, j := newCluster(t, "lastvoting", size), &journal{}
		c.configs["a"].TolerateDivergence = size == 3
		c.startAs("a", j, &wayward{journal: j})
		c.start(c.ids[1:]...)
		c.propose("b", "stray")
		c.awaitLog(`the state machines of \"a\" and \"b\" differ over the commands at indexes 1 to 1`)
		c.wantEverywhere(c.fill("a", 20, 1)...)
	}
}

// gate holds up a store's votes while it is shut.
type gate struct {
	shut    atomic.Bool
	reached chan struct{}
	opened  chan struct{}
}

func (c *cluster) gateVotes(id string) *gate {
	g := &gate{reached: make(chan struct{}, 1), opened: make(chan struct{})}
	c.configs[id].Store = &faultyStore{before: func() error {
		if g.shut.Load() {
			signal(g.reached)
			select {
			case <-g.opened:
			case <-c.t.Context().Done():
			}
		}
		return nil
	}}
	return g
}

func TestAStalledDiskAtTheCoordinatorDoesNotStopWrites(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	g := c.gateVotes("a")
	c.start(c.ids...)
	c.awaitVoters(c.ids...)
	testkit.Must(t, c.nodes["a"].TransferCoordinator(testkit.Deadline(t), "a"))
	g.shut.Store(true)
	want := c.fill("b", 5, 1)
	close(g.opened)
	c.wantEverywhere(want...)
}

func TestNothingIsAcknowledgedOrAppliedBeforeAQuorumHasSyncedIt(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		var gates []*gate
		for _, id := range c.ids {
			gates = append(gates, c.gateVotes(id))
		}
		c.start(c.ids...)
		c.awaitVoters(c.ids...)
		n := c.nodes["a"]
		c.propose("a", "x")
		// A round waits for α more messages than a decision needs.
		m, err := n.cfg.Algorithm.For(len(c.ids))
		testkit.Must(t, err)
		held := gates[len(gates)-m.Traits().Crashes-m.Traits().Corruptions-1:]
		for _, g := range held {
			g.shut.Store(true)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if _, err := n.Propose(ctx, []byte("y")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the command ended with %v", err)
		}
		for _, id := range c.ids {
			if got := c.nodes[id].Status().Applied; got > 1 {
				t.Errorf("%s has applied index %d", id, got)
			}
		}
		for _, g := range held {
			close(g.opened)
		}
		c.propose("a", "z")
	})
}

// slowListener throttles what its node reads, or stops it.
type slowListener struct {
	net.Listener
	delay *atomic.Int64 // for each 64 KiB
}

type slowConn struct {
	net.Conn
	delay *atomic.Int64
}

func (l slowListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return slowConn{conn, l.delay}, err
}

func (c slowConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:min(len(p), 64<<10)])
	time.Sleep(time.Duration(c.delay.Load() * int64(n) >> 16))
	return n, err
}

func (c *cluster) throttle(id string) (delay *atomic.Int64) {
	l, err := net.Listen("tcp", c.configs[id].Peers[id])
	testkit.Must(c.t, err)
	delay = &atomic.Int64{}
	c.configs[id].Listener = slowListener{l, delay}
	return delay
}

// sink is an FSM that keeps nothing.
type sink struct{}

func (sink) Apply(uint64, []byte) []byte    { return nil }
func (sink) Snapshot() (io.WriterTo, error) { return strings.NewReader(""), nil }
func (sink) Restore(io.Reader) error        { return nil }

func (c *cluster) startSinks() {
	c.t.Helper()
	for _, id := range c.ids {
		c.startAs(id, nil, sink{})
	}
	c.awaitVoters(c.ids...)
	testkit.Must(c.t, c.nodes["a"].TransferCoordinator(testkit.Deadline(c.t), "a"))
}

func TestMemoryStaysBoundedBesideAThrottledFollower(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes half a gigabyte")
	}
	c := newCluster(t, "lastvoting", 3)
	delay := c.throttle("c")
	c.startSinks()
	delay.Store(int64(100 * time.Millisecond))
	var peak uint64
	cmd := make([]byte, log.BundleBytes)
	for i := range 500 {
		_, err := c.nodes["a"].Propose(testkit.Deadline(t), cmd)
		if testkit.Must(t, err); i%100 == 99 {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			peak = max(peak, m.HeapAlloc)
		}
	}
	if peak > 300<<20 {
		t.Errorf("the three nodes held %d MiB", peak>>20)
	}
	delay.Store(0)
	testkit.Must(t, c.nodes["c"].Read(testkit.Deadline(t), func() {}))
}

func TestNodesOfTwoClustersRefuseEachOtherAndSayWhy(t *testing.T) {
	t.Parallel()
	one, other := running(t, 2), running(t, 2)
	one.propose("a", "one")
	other.propose("a", "other")
	other.stop("a", "b")
	other.configs["a"].Peers = map[string]string{"a": other.configs["a"].Peers["a"], "b": one.configs["b"].Peers["b"]}
	other.start("a")
	one.awaitLog("different clusters")
	other.awaitLog("different clusters")
	one.wantEverywhere("one")
}

func TestListeningBeyondLoopbackNeedsADecision(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1)
	l, err := net.Listen("tcp", c.configs["a"].Peers["a"])
	testkit.Must(t, err)
	cfg := *c.configs["a"]
	cfg.Listener = exposed{l}
	_, err = Open(cfg, &journal{})
	wantError(t, err, "set a Secret or TLS, or Insecure")

	for _, decide := range []func(*Config){func(c *Config) { c.Insecure = true }, func(c *Config) { c.Secret = make([]byte, 16) }} {
		cfg := *c.configs["a"]
		l, err := net.Listen("tcp", cfg.Peers["a"])
		testkit.Must(t, err)
		cfg.Listener = exposed{l}
		decide(&cfg)
		n, err := Open(cfg, &journal{})
		testkit.Must(t, err)
		testkit.Must(t, n.Close())
	}
}

// exposed is a loopback listener that claims to be reachable from anywhere.
type exposed struct{ net.Listener }

func (exposed) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 1} }

func TestASecretCoversJoinsAndSnapshotsAndKeepsOthersOut(t *testing.T) {
	t.Parallel()
	const secret = "sixteen or more bytes"
	c := newCluster(t, "lastvoting", 2).each(func(cfg *Config) { cfg.Secret = []byte(secret) })
	c.start(c.ids...)
	want := c.fillForDamage()
	c.add("none", "a").Secret = nil
	c.add("wrong", "a").Secret = []byte(strings.ToUpper(secret))
	for _, id := range []string{"none", "wrong"} {
		c.start(id)
		_, err := c.nodes[id].Propose(testkit.Deadline(t), nil)
		wantError(t, err, "cannot connect to", ErrNotApplied)
		c.stop(id)
	}
	c.add("c", "a")
	c.start("c")
	c.awaitVoters("a", "b", "c")
	if c.wantEverywhere(want...); strings.Contains(strings.ToLower(c.logs.String()), secret) {
		t.Error("the secret was logged")
	}
}
