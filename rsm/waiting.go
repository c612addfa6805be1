package rsm

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// waitingRoom holds the commands that the log has not taken yet. They stay in
// their callers' memory, and a caller that gives up takes its command with it.
type waitingRoom struct {
	mu           sync.Mutex
	first, last  *request
	count, bytes int
	refusal      error // unless nil, why nobody may enter
	// owed counts the callers that have been answered but have not woken yet,
	// and the jobs that are about to answer some.
	owed   atomic.Int64
	barred bool // for good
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
	w.count, w.bytes = w.count+1, w.bytes+len(r.cmd.Data)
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
	w.count, w.bytes = w.count-1, w.bytes-len(r.cmd.Data)
	return true
}

// cut removes the requests from the first on while take agrees, and returns
// them as a list. The caller holds the lock.
func (w *waitingRoom) cut(take func(log.Command) bool) *request {
	first := w.first
	var last *request
	for w.first != nil && take(w.first.cmd) {
		last, w.first = w.first, w.first.next
		w.count, w.bytes = w.count-1, w.bytes-len(last.cmd.Data)
		last.cmd, last.prev, last.waiting = log.Command{}, nil, false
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

func (w *waitingRoom) size() (count, bytes int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.count, w.bytes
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
		w.fail(w.cut(func(log.Command) bool { return true }), notApplied(cause))
	}
}

// bar turns away all who come from now on.
func (w *waitingRoom) bar(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusal, w.barred = cause, true
}

// finish returns a list of requests to their callers.
func (w *waitingRoom) finish(first *request) {
	var count, gone int64
	for r := first; r != nil; r = r.next {
		count++
	}
	w.owed.Add(count)
	for r := first; r != nil; {
		next := r.next
		if r.next = nil; r.ended.CompareAndSwap(false, true) {
			r.done <- struct{}{}
		} else {
			gone++
		}
		r = next
	}
	w.owed.Add(-gone)
}

func (w *waitingRoom) fail(first *request, err error) {
	for r := first; r != nil; r = r.next {
		r.result, r.err = nil, err
	}
	w.finish(first)
}

// woke takes one off owed. After the last, the commands that were held for them may
// go, whether proposed or submitted, and a node that is closing may stop.
func (n *Node) woke() {
	w := &n.waiting
	if w.owed.Add(-1) != 0 {
		return
	}
	w.mu.Lock()
	awaited := w.first != nil || w.barred
	w.mu.Unlock()
	if awaited || n.submissions.waiting() > 0 {
		n.inbox.poke()
	}
}
