package rsm

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// pair runs a test on two nodes in one process, each a cluster of its own. Their
// FSMs call hook with their ID for each command.
func pair(t *testing.T, hook func(v *virtual, id string), test func(t *testing.T, v *virtual, a, b *Node)) {
	virtually(t, 2, nearby, func(t *testing.T, v *virtual) {
		for id, cfg := range v.configs {
			cfg.Peers = map[string]string{id: cfg.Advertise}
			v.startWith(id, &journal{hook: func([]byte) { hook(v, id) }})
			testkit.Must(t, v.nodes[id].WaitReady(testkit.Deadline(t)))
		}
		test(t, v, v.nodes["a"], v.nodes["b"])
	})
}

func TestAnFSMThatReadsAnotherNodeWaitsForIt(t *testing.T) {
	t.Parallel()
	seen, err := 0, error(nil)
	pair(t, func(v *virtual, id string) {
		if id == "b" {
			time.Sleep(10 * time.Second)
		} else {
			err = v.nodes["b"].ReadStale(func() { seen = len(v.fsms["b"].entries) })
		}
	}, func(t *testing.T, v *virtual, _, b *Node) {
		proposeBeside(b)
		if v.propose("a", "x"); err != nil || seen != 1 {
			t.Errorf("it saw %d commands: %v", seen, err)
		}
	})
}

func TestASnapshotsWriteToWaitsForApplyLikeAnyReader(t *testing.T) {
	t.Parallel()
	diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
		fsm := &slowView{&journal{hook: func([]byte) { time.Sleep(10 * time.Second) }}, make(chan struct{}, 1), func(io.Writer) error {
			proposeBeside(v.nodes["a"])
			return v.nodes["a"].ReadStale(func() {})
		}}
		v.startAs("a", fsm.journal, fsm)
		v.propose("a", "x")
		testkit.Must(t, v.nodes["a"].Snapshot(testkit.Deadline(t)))
	})
}

func TestCloseInsideAnotherNodesCallbackWaitsToTheEnd(t *testing.T) {
	t.Parallel()
	pair(t, func(*virtual, string) { time.Sleep(10 * time.Second) }, func(t *testing.T, _ *virtual, a, b *Node) {
		proposeBeside(b)
		testkit.Must(t, a.ReadStale(func() {
			err := b.Close()
			select {
			case <-b.Done():
			default:
				t.Errorf("Close returned while the FSM was running: %v", err)
			}
		}))
	})
}

func TestReadsFromInsideAnotherNodesReadsDoNotStarveApply(t *testing.T) {
	t.Parallel()
	pair(t, func(*virtual, string) {}, func(_ *testing.T, v *virtual, a, b *Node) {
		for range 2 {
			go func() {
				for err := error(nil); err == nil; {
					inner := error(nil)
					outer := a.ReadStale(func() { inner = b.ReadStale(func() { time.Sleep(20 * time.Millisecond) }) })
					err = errors.Join(outer, inner)
				}
			}()
			time.Sleep(10 * time.Millisecond)
		}
		v.propose("b", "x")
	})
}

func TestReadFunctionsOfTwoNodesMayReadEachOther(t *testing.T) {
	t.Parallel()
	pair(t, func(*virtual, string) {}, func(t *testing.T, v *virtual, a, b *Node) {
		nodes := []*Node{a, b}
		together(2, func(i int) {
			_ = nodes[i].ReadStale(func() {
				go func() { _, _ = nodes[i].Propose(context.Background(), []byte("x")) }()
				time.Sleep(time.Second) // both FSMs are now waiting
				if err := nodes[1-i].ReadStale(func() {}); err != nil {
					t.Error(err)
				}
			})
		})
		v.wantEverywhere("x")
	})
}

func TestCloseFreesAReadFunctionThatWaitsForAReadOnAnotherGoroutine(t *testing.T) {
	t.Parallel()
	alone(t, func(*Node) {}, func(t *testing.T, v *virtual, n *Node) {
		inner, proceed := make(chan error, 1), make(chan struct{})
		go func() {
			_ = n.ReadStale(func() {
				<-proceed
				together(1, func(int) { inner <- n.ReadStale(func() { t.Error("the read ran") }) })
			})
		}()
		synctest.Wait()
		proposeBeside(n)
		close(proceed)
		v.awaitLog(`by="a read function"`)
		v.stop("a")
		wantError(t, <-inner, "stopped", ErrClosed)
	})
}

// snapshotting is a journal whose Snapshot is a function.
type snapshotting struct {
	*journal
	snapshot func() error
}

func (s snapshotting) Snapshot() (io.WriterTo, error) { return nil, s.snapshot() }

func TestAnFSMIsNotCalledAgainAfterItsSnapshotHasPanicked(t *testing.T) {
	t.Parallel()
	for range 10 {
		diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
			bug, j := errors.New("a bug"), &journal{}
			v.startAs("a", j, snapshotting{j, func() error { time.Sleep(time.Second); panic(bug) }})
			n := v.nodes["a"]
			v.propose("a", "first")
			go func() { _ = n.Snapshot(context.Background()) }()
			synctest.Wait()
			proposeBeside(n)
			wantError(t, n.ReadStale(func() { t.Error("a read ran") }), "in Snapshot", bug)
			if wantError(t, v.awaitStop("a"), "in Snapshot", bug); len(j.entries) != 1 {
				t.Errorf("the FSM was given %q", j.entries)
			}
		})
	}
}

func TestASnapshotThatFailsWithAnotherNodesPanicStopsNothing(t *testing.T) {
	t.Parallel()
	diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
		foreign, j := stopped(guard(func() string { return "elsewhere" }, func() error { panic("a bug") })), &journal{}
		v.startAs("a", j, snapshotting{j, func() error { return foreign }})
		v.propose("a", "x")
		wantError(t, v.nodes["a"].Snapshot(testkit.Deadline(t)), "elsewhere")
		v.propose("a", "y")
	})
}

func TestNoReadFunctionRunsAfterItsCallOrAfterClose(t *testing.T) {
	t.Parallel()
	for round := range 5 {
		virtually(t, 1, nearby, func(t *testing.T, v *virtual) {
			v.startWith("a", &journal{hook: func([]byte) { time.Sleep(time.Millisecond) }})
			v.propose("a", "first")
			n, fsm := v.nodes["a"], v.fsms["a"]
			var acknowledged atomic.Int64
			var closed atomic.Bool
			together(10, func(i int) {
				for err := error(nil); !errors.Is(err, ErrClosed); {
					ran, least := false, acknowledged.Load()
					read := func() {
						ran = true
						time.Sleep(time.Duration(i) * 100 * time.Microsecond)
						if _ = n.ReadStale(func() {}); closed.Load() || int64(len(fsm.entries)) < least {
							t.Errorf("a read saw %d of %d commands; after Close: %t", len(fsm.entries), least, closed.Load())
						}
					}
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*500*time.Microsecond)
					switch {
					case i == 0:
						time.Sleep(time.Duration(20+round) * time.Millisecond)
						_ = n.Close() // the end of the test checks what it returns
						closed.Store(true)
						err = n.Err()
					case i < 3:
						if _, err = n.Propose(t.Context(), nil); err == nil {
							acknowledged.Add(1)
						}
					case i < 5:
						err = n.ReadStale(read)
					default:
						err = n.Read(ctx, read)
					}
					if cancel(); i >= 3 && ran != (err == nil) {
						t.Errorf("a read returned %v, and its function ran: %t", err, ran)
					}
				}
			})
		})
	}
}
