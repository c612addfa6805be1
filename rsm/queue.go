package rsm

import "sync"

// queue passes work from the loop, which must never wait, to one worker, or
// back. The replica's own limits bound what is in it.
type queue[T any] struct {
	mu    sync.Mutex
	items []T
	wake  chan struct{}
}

func newQueue[T any]() *queue[T] { return &queue[T]{wake: make(chan struct{}, 1)} }

func (q *queue[T]) push(item T) {
	q.mu.Lock()
	q.items = append(q.items, item)
	q.mu.Unlock()
	signal(q.wake)
}

// take empties the queue, which goes on in the memory of spare.
func (q *queue[T]) take(spare []T) []T {
	clear(spare)
	q.mu.Lock()
	defer q.mu.Unlock()
	items := q.items
	q.items = spare[:0]
	return items
}

// serve calls do for each item in order, until done is closed.
func (q *queue[T]) serve(done <-chan struct{}, do func(*T)) {
	var items []T
	for {
		items = q.take(items)
		for i := range items {
			do(&items[i])
		}
		clear(items)
		select {
		case <-q.wake:
		case <-done:
			return
		}
	}
}
