package rsm

import (
	"fmt"
	"sync"

	"github.com/heardof/heardof/log"
)

// waitingRoom holds the commands that the log has not taken yet. They stay in
// their callers' memory, and a caller that gives up takes its command with it.
type waitingRoom struct {
	mu          sync.Mutex
	first, last *request
	count       int
	refusal     error // unless nil, why nobody may enter
	barred      bool  // for good
}

func (w *waitingRoom) enter(r *request, limit int) (first bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.refusal != nil {
		return false, w.refusal
	}
	if w.count >= limit {
		return false, fmt.Errorf("%w: the limit is %d", ErrOverloaded, limit)
	}
	r.prev, r.waiting = w.last, true
	if w.last == nil {
		w.first = r
	} else {
		w.last.next = r
	}
	w.last = r
	w.count++
	return w.count == 1, nil
}

// leave reports whether r was still waiting, and so will never be proposed.
func (w *waitingRoom) leave(r *request) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !r.waiting {
		return false
	}
	if r.prev == nil {
		w.first = r.next
	} else {
		r.prev.next = r.next
	}
	if r.next == nil {
		w.last = r.prev
	} else {
		r.next.prev = r.prev
	}
	w.count--
	return true
}

// cut removes the requests from the first on while take agrees, and returns
// them as a list. The caller holds the lock.
func (w *waitingRoom) cut(take func(log.Command) bool) *request {
	first := w.first
	var last *request
	for w.first != nil && take(w.first.cmd) {
		last, w.first = w.first, w.first.next
		last.cmd, last.prev, last.waiting = log.Command{}, nil, false
		w.count--
	}
	if last == nil {
		return nil
	}
	last.next = nil
	if w.first == nil {
		w.last = nil
	} else {
		w.first.prev = nil
	}
	return first
}

func (w *waitingRoom) empty() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.first == nil
}

// refuse turns away all who wait or come. A nil cause opens the room again,
// unless it is barred.
func (w *waitingRoom) refuse(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.barred {
		w.refusal = cause
	}
	if cause != nil {
		w.cut(func(log.Command) bool { return true }).failAll(notApplied(cause))
	}
}

// bar turns away all who come from now on.
func (w *waitingRoom) bar(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusal, w.barred = cause, true
}

func (w *waitingRoom) close(cause error) {
	w.bar(cause)
	w.refuse(cause)
}
