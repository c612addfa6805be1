package rsm

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// alone runs a test on a ready node whose FSM calls hook for each command.
func alone(t *testing.T, hook func(n *Node), test func(*testing.T, *virtual, *Node)) {
	diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
		var n *Node
		v.startWith("a", &journal{hook: func([]byte) { hook(n) }})
		n = v.nodes["a"]
		v.awaitVoters("a")
		test(t, v, n)
	})
}

// proposeBeside proposes from another goroutine, and returns once that can get no further.
func proposeBeside(n *Node) {
	go func() { _, _ = n.Propose(context.Background(), []byte("x")) }()
	synctest.Wait()
}

func TestEveryCallKeepsItsDeadlineBehindASlowApply(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) { time.Sleep(time.Hour) }, func(t *testing.T, v *virtual, n *Node) {
		proposeBeside(n)
		for name, call := range map[string]func(context.Context) error{
			"Read":     func(ctx context.Context) error { return n.Read(ctx, func() { t.Error("a read ran") }) },
			"Propose":  func(ctx context.Context) error { _, err := n.Propose(ctx, nil); return err },
			"Snapshot": n.Snapshot,
			"Backup":   func(ctx context.Context) error { _, err := n.Backup(ctx, io.Discard); return err },
		} {
			const limit = 777 * time.Millisecond
			began := time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			wantError(t, call(ctx), "the FSM's Apply has not returned", context.DeadlineExceeded)
			if cancel(); time.Since(began) != limit {
				t.Errorf("%s took %v", name, time.Since(began))
			}
		}
		v.awaitLog(`by="the FSM's Apply"`)
	})
}

// A reader whose group has been let in must still wait for a command that came after.
func TestAReaderThatGivesUpAtTheLockLeavesItUsable(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
		n.machine.state.lock("Apply", nil)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, n.Read(ctx, func() { t.Error("a read ran") }), "Apply has not returned", context.DeadlineExceeded)
		n.machine.state.unlock()
		v.propose("a", "x")
		v.wantEverywhere("x")
	})
}

func TestReadsNeverOverlapApplyWhileReadersGiveUp(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1)
	var reading atomic.Int64
	c.startWith("a", &journal{hook: func([]byte) {
		if reading.Load() != 0 {
			t.Error("Apply ran beside a read")
		}
	}})
	n, positions := c.nodes["a"], map[string]int{}
	c.propose("a", "first")
	positions["first"] = 1
	stop := c.flow(positions, "a")
	read := func() { reading.Add(1); _ = len(c.fsms["a"].entries); reading.Add(-1) }
	together(8, func(int) {
		for i := range 300 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*time.Microsecond)
			_ = n.Read(ctx, func() { read(); _ = n.ReadStale(read) }) // it may run out of time
			cancel()
		}
	})
	stop()
	c.wantExactly(positions)
}

func TestCloseWaitsForReadFunctions(t *testing.T) {
	t.Parallel()
	for _, stale := range []bool{false, true} {
		alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
			var returned atomic.Bool
			slow := func() { time.Sleep(time.Minute); returned.Store(true) }
			go func() {
				if stale {
					_ = n.ReadStale(slow)
				} else {
					_ = n.Read(t.Context(), slow)
				}
			}()
			synctest.Wait()
			if v.stop("a"); !returned.Load() {
				t.Error("Close returned before a read function")
			}
			v.awaitLog(`msg="Close is waiting" node=a for="a read function"`)
		})
	}
}

func TestReadStaleWorksInsideAReadThatApplyWaitsFor(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
		seen := -1
		var descend func(depth int)
		descend = func(depth int) {
			if depth > 0 {
				descend(depth - 1)
				return
			}
			testkit.Must(t, n.ReadStale(func() { seen = len(v.fsms["a"].entries) }))
		}
		testkit.Must(t, n.Read(testkit.Deadline(t), func() { proposeBeside(n); descend(200) }))
		if seen != 0 {
			t.Errorf("the inner read saw %d commands", seen)
		}
		v.wantEverywhere("x")
	})
}

func TestReadersThatOverlapDoNotStarveApply(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(_ *testing.T, v *virtual, n *Node) {
		for range 2 {
			go func() {
				for err := error(nil); err == nil; {
					err = n.ReadStale(func() { time.Sleep(2 * time.Millisecond) })
				}
			}()
			time.Sleep(time.Millisecond)
		}
		v.propose("a", "x")
	})
}

func TestAReadFunctionThatWaitsForItsNodeIsNamed(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
		testkit.Must(t, n.ReadStale(func() {
			_, err := n.Propose(testkit.Deadline(t), []byte("x"))
			wantError(t, err, "a read function has not returned", ErrOutcomeUnknown)
		}))
		v.awaitLog(`it is waiting for itself" node=a by="a read function"`)
		v.wantEverywhere("x")
	})
}

func TestReadStaleInsideApplyFails(t *testing.T) {
	t.Parallel()
	var err error
	alone(t, func(n *Node) { err = n.ReadStale(func() { t.Error("a read ran") }) }, func(t *testing.T, v *virtual, _ *Node) {
		v.propose("a", "x")
		wantError(t, err, "a method of the FSM cannot read through the node")
		v.wantEverywhere("x")
	})
}

func TestCloseInsideACallbackSaysSoAndStopsTheNode(t *testing.T) {
	t.Parallel()
	var err error
	alone(t, func(n *Node) { err = n.Close() }, func(t *testing.T, _ *virtual, n *Node) {
		proposeBeside(n)
		<-n.Done()
		wantError(t, err, "cannot finish closing inside the FSM's Apply")
	})
	alone(t, func(*Node) {}, func(t *testing.T, _ *virtual, n *Node) {
		testkit.Must(t, n.Read(testkit.Deadline(t), func() { proposeBeside(n); err = n.Close() }))
		<-n.Done()
		wantError(t, err, "cannot finish closing inside a read function")
	})
	diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
		fsm := &slowView{&journal{}, make(chan struct{}, 1), func(io.Writer) error { err = v.nodes["a"].Close(); return nil }}
		v.startAs("a", fsm.journal, fsm)
		testkit.Must(t, v.nodes["a"].Snapshot(testkit.Deadline(t))) // Close lets a call that is under way finish
		<-v.nodes["a"].Done()
		wantError(t, err, "cannot finish closing inside a snapshot's WriteTo")
	})
}

func TestAPanicInAReadFunctionGoesToItsCaller(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
		bug := errors.New("a bug")
		err := guard(func() string { return "" }, func() error { return n.Read(testkit.Deadline(t), func() { panic(bug) }) })
		wantError(t, err, "a bug", bug)
		v.propose("a", "x")
		if v.stop("a"); strings.Contains(v.logs.String(), "level=ERROR") {
			t.Error("the node has taken the panic for its own")
		}
	})
}
