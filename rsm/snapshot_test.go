package rsm

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

func TestSnapshotsComeByBytesAndByCountAndSpareARestartTheHistory(t *testing.T) {
	t.Parallel()
	for name, limit := range map[string]func(*Config){
		"bytes":    func(cfg *Config) { cfg.SnapshotBytes = 2000 },
		"commands": func(cfg *Config) { cfg.SnapshotCommands = 10 },
	} {
		t.Run(name, func(t *testing.T) {
			c, store := newCluster(t, "lastvoting", 2).each(limit), &storage.Memory{}
			c.configs["a"].Store = store
			c.start(c.ids...)
			want := c.fill("a", 100, 10)
			testkit.Await(t, "the log is compacted", func() bool { st, _ := store.Load(); return st.Compacted > 50 })
			c.stop("a")
			applied := 0
			c.startWith("a", &journal{hook: func([]byte) { applied++ }})
			c.wantEverywhere(want...)
			if applied >= 50 || c.fsms["a"].restores != 1 {
				t.Errorf("the restart restored %d times and applied %d commands", c.fsms["a"].restores, applied)
			}
		})
	}
}

func TestALaggingNodeAndANewOneGetASnapshot(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		c.awaitVoters(c.ids...)
		c.stop("c")
		c.fill("a", 3, 1<<20) // more than a chunk
		for _, id := range c.live() {
			testkit.Await(t, "c is missed", func() bool { return !c.nodes[id].Status().Members[2].Reachable })
			testkit.Must(t, c.nodes[id].Snapshot(testkit.Deadline(t)))
		}
		testkit.Await(t, "all have compacted", func() bool {
			return !slices.ContainsFunc(c.live(), func(id string) bool { return c.nodes[id].compacted() < 3 })
		})
		want := c.fill("b", 2, 1)
		c.add("z", "a")
		c.start("c", "z")
		c.wantEverywhere(want...)
		for _, id := range []string{"c", "z"} {
			if got := c.fsms[id].restores; got != 1 {
				t.Errorf("%s restored %d snapshots", id, got)
			}
		}
	})
}

// slowView is a journal whose snapshots are written only when the test says so.
type slowView struct {
	*journal
	writing chan struct{}
	write   func(w io.Writer) error
}

func (s *slowView) Snapshot() (io.WriterTo, error) {
	view, err := s.journal.Snapshot()
	return writerTo(func(w io.Writer) (int64, error) {
		s.writing <- struct{}{}
		if err := s.write(w); err != nil {
			return 0, err
		}
		return view.WriteTo(w)
	}), err
}

type writerTo func(io.Writer) (int64, error)

func (f writerTo) WriteTo(w io.Writer) (int64, error) { return f(w) }

func startSlowView(t *testing.T, write func(io.Writer) error) (*cluster, chan error) {
	c, fsm := newCluster(t, "lastvoting", 2), &slowView{&journal{}, make(chan struct{}, 1), write}
	c.startAs("a", fsm.journal, fsm)
	c.start("b")
	c.propose("a", "x")
	n, done, ctx := c.nodes["a"], make(chan error, 1), testkit.Deadline(t)
	go func() { done <- n.Snapshot(ctx) }()
	<-fsm.writing
	return c, done
}

func TestCommandsGoOnWhileASnapshotIsWritten(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	c, done := startSlowView(t, func(io.Writer) error { <-release; return nil })
	c.propose("a", "y")
	close(release)
	testkit.Must(t, <-done)
	c.stop("a")
	c.start("a")
	c.wantEverywhere("x", "y")
}

func TestAFailedSnapshotIsReportedAndLosesNothing(t *testing.T) {
	t.Parallel()
	c, done := startSlowView(t, func(io.Writer) error { return errors.New("out of ink") })
	wantError(t, <-done, "out of ink")
	c.propose("a", "y")
	c.stop("a")
	c.start("a")
	c.wantEverywhere("x", "y")
}

func TestAPanicInASnapshotStopsTheNode(t *testing.T) {
	t.Parallel()
	c, done := startSlowView(t, func(io.Writer) error { panic("a bug") })
	wantError(t, <-done, "a bug")
	wantError(t, c.awaitStop("a"), "the FSM panicked while writing a snapshot: a bug")
}

func TestCloseEndsAnEndlessSnapshot(t *testing.T) {
	t.Parallel()
	c, done := startSlowView(t, func(w io.Writer) (err error) {
		for err == nil {
			_, err = w.Write([]byte(" "))
		}
		return err
	})
	c.stop("a")
	wantError(t, <-done, "stopped", ErrClosed)
	c.start("a")
	c.wantEverywhere("x")
}

// stuckRestore reads its snapshot over and over, until that fails.
type stuckRestore struct {
	*journal
	restoring chan struct{}
}

func (s *stuckRestore) Restore(r io.Reader) error {
	close(s.restoring)
	for {
		if _, err := r.Read(make([]byte, 1<<20)); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
}

func TestCloseEndsARestore(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	c.propose("a", "x")
	testkit.Must(t, c.nodes["a"].Snapshot(testkit.Deadline(t)))
	c.add("b", "a")
	fsm := &stuckRestore{&journal{}, make(chan struct{})}
	c.startAs("b", fsm.journal, fsm)
	<-fsm.restoring
	c.stop("b")
	c.start("b")
	c.wantEverywhere("x")
}

// keeper is a journal that outlives its node, as one on disk would.
type keeper struct {
	*journal
	index   uint64
	batches atomic.Int64
}

func (k *keeper) AppliedIndex() uint64 { return k.index }

func (k *keeper) ApplyBatch(indexes []uint64, cmds [][]byte) (results [][]byte) {
	k.batches.Add(1)
	for i, cmd := range cmds {
		k.index, results = indexes[i], append(results, k.Apply(indexes[i], cmd))
	}
	return results
}

func (k *keeper) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(k.entries)
	return bytes.NewReader(fmt.Appendf(nil, "%d %s", k.index, data)), err
}

func (k *keeper) Restore(r io.Reader) error {
	if _, err := fmt.Fscan(r, &k.index); err != nil {
		return err
	}
	return k.journal.Restore(r)
}

func TestAnFSMWithItsOwnDiskIsNeitherRestoredNorGivenACommandTwice(t *testing.T) {
	t.Parallel()
	c, fsm := newCluster(t, "lastvoting", 1), &keeper{journal: &journal{}}
	c.startAs("a", fsm.journal, fsm)
	positions := c.load(c.ids, 20, 10)()
	if got := fsm.batches.Load(); got == 0 || got >= 200 {
		t.Errorf("200 commands came in %d batches", got)
	}
	testkit.Must(t, c.nodes["a"].Snapshot(testkit.Deadline(t)))
	_, err := c.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", []byte("last"))
	testkit.Must(t, err)
	positions["last"] = len(positions) + 1
	c.stop("a")
	c.startAs("a", fsm.journal, fsm)
	_, err = c.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", []byte("again"))
	wantError(t, err, "has been applied", ErrResultLost, ErrOutcomeUnknown)
	if c.wantExactly(positions); fsm.restores != 0 {
		t.Errorf("it was restored %d times", fsm.restores)
	}

	// One that has lost its own data is brought back.
	c.stop("a")
	empty := &keeper{journal: &journal{}}
	c.startAs("a", empty.journal, empty)
	c.wantExactly(positions)

	c.stop("a")
	cfg := *c.configs["a"]
	cfg.Dir = t.TempDir()
	_, err = Open(cfg, fsm)
	wantError(t, err, "empty the FSM's data too")
}

func TestAKeyGivesItsFirstResultAfterFailoverSnapshotAndRestart(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		retry := func() {
			t.Helper()
			for _, id := range c.live() {
				result, err := c.nodes[id].ProposeOnce(testkit.Deadline(t), "key", []byte("x"))
				if testkit.Must(t, err); string(result) != "1" {
					t.Fatalf("%s answers %q", id, result)
				}
			}
		}
		retry()
		first := c.coordinator()
		c.stop(first)
		c.propose(c.live()[0], "y")
		retry()
		for _, id := range c.live() {
			testkit.Must(t, c.nodes[id].Snapshot(testkit.Deadline(t)))
		}
		c.stop(c.ids...)
		c.start(c.ids...)
		c.awaitVoters(c.ids...)
		retry()
		c.wantEverywhere("x", "y")
	})
}

func TestAStaleReadNeedsNoQuorum(t *testing.T) {
	t.Parallel()
	c := running(t, 2)
	c.propose("a", "x")
	c.stop("b")
	var got string
	testkit.Must(t, c.nodes["a"].ReadStale(func() { got = strings.Join(c.fsms["a"].entries, ",") }))
	if got != "x" {
		t.Errorf("it read %q", got)
	}
	n := c.nodes["a"]
	c.stop("a")
	wantError(t, n.ReadStale(func() { t.Error("it read from a closed node") }), "stopped", ErrClosed)
}

// compacted returns the last slot that the node has dropped from its log.
func (n *Node) compacted() uint64 {
	slot := make(chan uint64, 1)
	n.inbox.post(func(l *loop) { slot <- l.replica.Status().Compacted })
	return <-slot
}
