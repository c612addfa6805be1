package wholenode

import (
	"context"
	"io"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
)

// run is what the clusters of one seed have in common.
type run struct {
	t       *testing.T
	network *memnet.Network
	trace   trace
	// ctx ends with the run, or with a violation that ruins it.
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup

	// Only the operator's goroutine touches the dice.
	dice

	mu     sync.Mutex
	step   string
	result Result
}

// world is one cluster, with the operator's model of it. A run of hosts has one for each group.
type world struct {
	*run
	setup
	group   // zero for lone nodes
	history history
	// quiet keeps the clients from making new calls.
	quiet atomic.Bool

	// Only the operator's goroutine touches these.
	members []*member
	// removeAfter is the RemoveAfter of the nodes that start from now on.
	removeAfter time.Duration
	// founding are the founders, also those that have been removed.
	founding []*member
	ids      int // how many have been given out

	// The run's lock guards these.
	processes []*process // those that the operator has not stopped
	cluster   string
}

// newWorld begins a run.
func newWorld(t *testing.T, seed uint64, verbose io.Writer) *world {
	w := &world{run: &run{t: t, dice: newDice(seed, 0), trace: trace{began: time.Now(), verbose: verbose}}}
	w.setup = drawSetup(w.dice)
	w.shortages = pick[int64](newDice(seed, 2), 0, 0, 1, 2)
	w.network = memnet.New(memnet.Link{Delay: w.delay})
	w.ctx, w.cancel = context.WithCancel(context.Background())
	w.history.ruin = w.ruin
	w.result = Result{Seed: seed, Steps: map[string]int{}}
	return w
}

// play has the operator act, stops all that runs, and returns the result.
func (w *world) play(setup string, operate, stopAll func()) Result {
	w.result.Setup = setup
	w.trace.act("%s", setup)
	// The operator has a goroutine of its own, since giving up ends that.
	var operator sync.WaitGroup
	operator.Go(operate)
	operator.Wait()
	w.cancel()
	w.result.Took = time.Since(w.trace.began)
	stopAll()
	w.background.Wait()
	// Gossip's last goroutines end on timers, and time stops when the bubble's function returns.
	time.Sleep(time.Minute)
	return w.result
}

func (w *world) killAll() {
	for _, p := range w.running() {
		w.halt(p, killed)
	}
}

func (w *world) running() []*process {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.processes)
}

// sleep is for the operator, and does not return if the run ends meanwhile.
func (w *world) sleep(d time.Duration) {
	if !pause(w.ctx, d) {
		runtime.Goexit()
	}
}

// linger lets up to so many failure timeouts pass. Often it lets none.
func (w *world) linger(timeouts time.Duration) {
	w.sleep(w.upTo(pick(w.dice, 0, w.timeout/5, timeouts*w.timeout, timeouts*w.timeout)))
}

// await reports whether a condition comes to hold within limit.
func (w *world) await(limit time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(limit); !holds(); w.sleep(w.tick()) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// tick is how often a node's status can change.
func (w *world) tick() time.Duration { return w.timeout / 10 }

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
