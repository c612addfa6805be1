package rsm

import (
	"slices"
	"sync"
	"sync/atomic"
)

// inbox carries events to the loop.
type inbox struct {
	mail       mailbox
	latestHint atomic.Pointer[[]string]
	// news says that there is some, of any kind, since the loop's turn began. A lone node's loop waits for it on wake.
	news atomic.Bool
	wake chan struct{}
	// parked, unless nil, is a group's loop that waits for news to get its next turn.
	parked   atomic.Pointer[loop]
	crew     *crew
	stopping <-chan struct{}

	mu      sync.Mutex
	errands []*errand
}

// errand is a rare event, as a function for the loop to run. Its caller waits until that has taken it.
type errand struct {
	run   func(*loop)
	taken chan struct{}
}

func (in *inbox) init(stopping <-chan struct{}) {
	in.wake, in.stopping = make(chan struct{}, 1), stopping
	in.mail.room.L = &in.mail.mu
}

func (in *inbox) poke() {
	if in.news.Load() || in.news.Swap(true) {
		return
	}
	if in.crew == nil {
		signal(in.wake)
	} else if l := in.parked.Swap(nil); l != nil {
		in.crew.add(l)
	}
}

// park ends a turn, unless it reports false because the loop needs another at once.
//
// Whoever brings news leaves it before looking for a parked loop, and the loop is parked
// before it looks for news. So at least one of the two sees the other.
func (in *inbox) park(l *loop) bool {
	in.parked.Store(l)
	return !in.news.Load() || !in.parked.CompareAndSwap(l, nil)
}

// ask reports whether a loop has taken the errand before done was closed or the node began to stop.
func (in *inbox) ask(run func(*loop), done <-chan struct{}) bool {
	e := &errand{run, make(chan struct{})}
	in.mu.Lock()
	in.errands = append(in.errands, e)
	in.mu.Unlock()
	in.poke()
	select {
	case <-e.taken:
		return true
	case <-done:
	case <-in.stopping:
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	i := slices.Index(in.errands, e)
	if i >= 0 {
		in.errands = slices.Delete(in.errands, i, i+1)
	}
	return i < 0
}

// nextErrand returns nil if there is none. A loop takes one in a turn, since each may end it.
func (in *inbox) nextErrand() func(*loop) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.errands) == 0 {
		return nil
	}
	e := in.errands[0]
	if in.errands[0], in.errands = nil, in.errands[1:]; len(in.errands) > 0 {
		in.poke()
	}
	close(e.taken)
	return e.run
}

func (in *inbox) post(errand func(*loop)) { in.ask(errand, nil) }

func (in *inbox) hint(ranked []string) {
	in.latestHint.Store(&ranked)
	in.poke()
}

func put[T any](c chan<- T, v T, stopping <-chan struct{}) {
	select {
	case c <- v:
	case <-stopping:
	}
}

// signal leaves a token in c, whose capacity is one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
