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

// world is one run.
type world struct {
	setup
	t       *testing.T
	network *memnet.Network
	trace   trace
	history history
	// ctx ends with the run, or with a violation that ruins it.
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup
	// quiet keeps the clients from making new calls.
	quiet atomic.Bool

	// Only the operator's goroutine touches these.
	dice
	members []*member
	// removeAfter is the RemoveAfter of the nodes that start from now on.
	removeAfter time.Duration
	// founding are the founders, also those that have been removed.
	founding []*member
	ids      int // how many have been given out

	mu        sync.Mutex
	processes []*process // those that the operator has not stopped
	cluster   string
	step      string
	result    Result
}

func newWorld(t *testing.T, seed uint64, verbose io.Writer) *world {
	w := &world{t: t, dice: newDice(seed, 0), trace: trace{began: time.Now(), verbose: verbose}}
	w.setup = drawSetup(w.dice)
	w.shortages = pick[int64](newDice(seed, 2), 0, 0, 1, 2)
	w.network = memnet.New(memnet.Link{Delay: w.delay})
	w.ctx, w.cancel = context.WithCancel(context.Background())
	w.history.ruin = w.ruin
	w.result = Result{Seed: seed, Setup: w.describe(), Steps: map[string]int{}}
	w.trace.act("%s", w.result.Setup)
	return w
}

// finish stops all that runs.
func (w *world) finish() Result {
	w.cancel()
	w.result.Took = time.Since(w.trace.began)
	for _, p := range w.running() {
		w.halt(p, killed)
	}
	w.background.Wait()
	// Gossip's last goroutines end on timers, and time stops when the bubble's function returns.
	time.Sleep(time.Minute)
	w.result.Acknowledged, w.result.Terms, w.result.Fenced = w.history.acknowledged, len(w.history.grants), w.history.fenced
	return w.result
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
