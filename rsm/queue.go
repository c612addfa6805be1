package rsm

import "sync"

// queue passes items from one goroutine to another, and never makes the first wait.
// The replica's own limits bound what is in it.
type queue[T any] struct {
	mu    sync.Mutex
	items []T
}

func (q *queue[T]) push(item T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.items = append(q.items, item)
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

// worker does one kind of work for a loop, in order. It has a goroutine from the
// first item until the loop lets it rest, so a group that sleeps has none.
type worker[T any] struct {
	do func(*loop, *T)

	mu      sync.Mutex
	items   []T
	wake    chan struct{} // nil while there is no goroutine
	resting bool
}

// give is for the loop's goroutine only.
func (w *worker[T]) give(l *loop, item T) {
	w.mu.Lock()
	w.items, w.resting = append(w.items, item), false
	if w.wake == nil {
		w.wake = make(chan struct{}, 1)
		l.workers.Go(func() { w.serve(l) })
	}
	wake := w.wake
	w.mu.Unlock()
	signal(wake)
}

// rest has the goroutine end once it has done all that it was given.
func (w *worker[T]) rest() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.resting = true
	signal(w.wake)
}

func (w *worker[T]) serve(l *loop) {
	var items []T
	for {
		w.mu.Lock()
		items, w.items = w.items, items[:0]
		wake, done := w.wake, w.resting && len(items) == 0
		if done {
			w.items, w.wake = nil, nil
		}
		resting := w.resting
		w.mu.Unlock()
		if done {
			return
		}
		for i := range items {
			w.do(l, &items[i])
		}
		if clear(items); !resting {
			<-wake
		}
	}
}
