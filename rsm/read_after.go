package rsm

import (
	"cmp"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
)

// ReadAfter calls fn once this node's FSM holds every command up to index. It asks
// nobody, so it needs no quorum if those commands are here. The rules for fn and
// errors are those of [Node.Read].
//
// Pass the index of a write's result to read that write on any node. An index that
// FSM.Apply was given, or a [Status.Applied], serves too. With zero it does not wait,
// and with an index that the cluster has not reached it waits until ctx ends.
func (n *Node) ReadAfter(ctx context.Context, index uint64, fn func()) error {
	reached := func() bool { return n.machine.reached.index.Load() >= index }
	for {
		if err := cmp.Or(ctx.Err(), n.refusal()); err != nil {
			return err
		}
		if !reached() {
			if err := n.awaitIndex(ctx, index); err != nil {
				return err
			}
		}
		if err := n.readIf(ctx, reached, fn); !errors.Is(err, errReadAgain) {
			return err
		}
	}
}

func (n *Node) awaitIndex(ctx context.Context, index uint64) error {
	r := &n.machine.reached
	w := r.enter(index)
	defer r.leave(w)
	select {
	case err := <-w.done:
		return err
	case <-n.ctx.Done():
		return n.Err()
	case <-ctx.Done():
		return fmt.Errorf("this node is at index %d, and waits for %d: %w", r.index.Load(), index, n.whyLate(ctx))
	}
}

// reachedIndex is the index up to which the FSM holds the cluster's commands, and the
// readers that wait for a higher one.
type reachedIndex struct {
	index atomic.Uint64
	// awaited spares the applier the lock while nobody waits. A reader sets it before
	// it looks at index, and the applier looks at it after it has set index, so one of
	// the two always sees the other.
	awaited atomic.Bool

	mu      sync.Mutex
	waiters indexWaiters
	refusal error // unless nil, why nobody may wait
}

type indexWaiter struct {
	index uint64
	place int // in the heap, or -1 once it has left
	done  chan error
}

func (r *reachedIndex) set(index uint64) {
	if r.index.Store(index); r.awaited.Load() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.wake()
	}
}

// refuse fails the readers that wait or come to wait. A nil cause lets them wait again.
func (r *reachedIndex) refuse(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusal = cause
	r.wake()
}

func (r *reachedIndex) enter(index uint64) *indexWaiter {
	w := &indexWaiter{index: index, done: make(chan error, 1)}
	r.mu.Lock()
	defer r.mu.Unlock()
	heap.Push(&r.waiters, w)
	r.awaited.Store(true)
	r.wake()
	return w
}

func (r *reachedIndex) leave(w *indexWaiter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w.place >= 0 {
		heap.Remove(&r.waiters, w.place)
		r.wake()
	}
}

// wake answers the readers that have no more to wait for. The caller holds the lock.
func (r *reachedIndex) wake() {
	for len(r.waiters) > 0 {
		w, err := r.waiters[0], r.refusal
		if w.index <= r.index.Load() {
			err = nil
		} else if err == nil {
			return
		}
		heap.Pop(&r.waiters)
		w.done <- err
	}
	r.awaited.Store(false)
}

// indexWaiters is a [heap.Interface] with the lowest index first.
type indexWaiters []*indexWaiter

func (h indexWaiters) Len() int           { return len(h) }
func (h indexWaiters) Less(i, j int) bool { return h[i].index < h[j].index }

func (h indexWaiters) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (h *indexWaiters) Push(x any) {
	w, _ := x.(*indexWaiter)
	w.place, *h = len(*h), append(*h, w)
}

func (h *indexWaiters) Pop() any {
	last := len(*h) - 1
	w := (*h)[last]
	w.place, (*h)[last], *h = -1, nil, (*h)[:last]
	return w
}
