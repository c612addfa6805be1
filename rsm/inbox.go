package rsm

import (
	"sync/atomic"
)

// inbox carries events to the loop. A loop that sleeps has no goroutine, and
// the inbox starts one for the next event.
type inbox struct {
	mail mailbox
	// errands are the rare events, as functions for the loop to run. Asking counts those who wait to pass one.
	errands    chan func(*loop)
	asking     atomic.Int32
	latestHint atomic.Pointer[[]string]
	// wake says that something other than an errand has news.
	wake     chan struct{}
	parked   atomic.Pointer[loop]
	stopping <-chan struct{}
}

func (in *inbox) init(stopping <-chan struct{}) {
	in.errands, in.wake, in.stopping = make(chan func(*loop)), make(chan struct{}, 1), stopping
	in.mail.room.L = &in.mail.mu
}

func (in *inbox) poke() {
	signal(in.wake)
	in.unpark()
}

func (in *inbox) unpark() {
	if l := in.parked.Load(); l != nil && in.parked.CompareAndSwap(l, nil) {
		go l.Node.run(l)
	}
}

// park reports whether the loop's goroutine is to end. It may then touch the loop no more.
//
// Whoever brings news leaves it before looking for a parked loop, and the loop is parked
// before it looks for news. So at least one of the two sees the other.
func (in *inbox) park(l *loop) bool {
	in.parked.Store(l)
	news := len(in.wake) > 0 || in.asking.Load() > 0
	return !news || !in.parked.CompareAndSwap(l, nil)
}

// ask reports whether a loop has taken the errand before done was closed or the node began to stop.
func (in *inbox) ask(errand func(*loop), done <-chan struct{}) bool {
	in.asking.Add(1)
	in.unpark()
	select {
	case in.errands <- errand:
		return true // the loop takes it off the count, or it would wait for this caller once more
	case <-done:
	case <-in.stopping:
	}
	in.asking.Add(-1)
	in.poke()
	return false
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
