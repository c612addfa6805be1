package rsm

import (
	"context"
	"fmt"
	"sync"

	"github.com/heardof/heardof/log"
)

// Propose replicates a command, applies it, and returns the result of this
// node's FSM. It works on any node, and waits through elections until ctx ends.
// The command is applied at most once, however often it has to be sent again,
// and is durable on a quorum before Propose returns its result.
//
// Propose does not keep cmd. Its errors match [ErrNotApplied] or [ErrOutcomeUnknown].
func (n *Node) Propose(ctx context.Context, cmd []byte) ([]byte, error) {
	if len(cmd) > n.cfg.MaxCommandBytes {
		return nil, notApplied(fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(cmd), n.cfg.MaxCommandBytes))
	}
	if err := ctx.Err(); err != nil {
		return nil, notApplied(err)
	}
	r := requests.Get().(*request)
	r.cmd = cmd
	first, err := n.waiting.enter(r, n.cfg.MaxWaiting)
	if err != nil {
		return nil, notApplied(err)
	}
	if first {
		n.inbox.poke()
	}
	select {
	case <-r.done:
	case <-ctx.Done():
		// r is not reused: the applier may yet finish it.
		if n.waiting.leave(r) {
			return nil, notApplied(n.explain(ctx))
		}
		return nil, fmt.Errorf("%w: %w", ErrOutcomeUnknown, n.explain(ctx))
	}
	result, err := r.result, r.err
	r.result, r.err = nil, nil
	requests.Put(r)
	return result, err
}

func notApplied(cause error) error { return fmt.Errorf("%w: %w", ErrNotApplied, cause) }

// request is one call of Propose. Requests are linked in their order: first in
// the waiting room, then within their bundle.
type request struct {
	cmd        []byte
	prev, next *request
	waiting    bool
	result     []byte
	err        error
	done       chan struct{}
}

var requests = sync.Pool{New: func() any { return &request{done: make(chan struct{}, 1)} }}

// finishAll returns r and those after it to their callers.
func (r *request) finishAll() {
	for r != nil {
		next := r.next
		r.next = nil
		r.done <- struct{}{}
		r = next
	}
}

func (r *request) failAll(err error) {
	for each := r; each != nil; each = each.next {
		each.result, each.err = nil, err
	}
	r.finishAll()
}

// waitingRoom holds the commands that the log has not taken yet. They stay in
// their callers' memory, and a caller that gives up takes its command with it.
type waitingRoom struct {
	mu          sync.Mutex
	first, last *request
	count       int
	refusal     error // unless nil, why nobody may enter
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
func (w *waitingRoom) cut(take func(cmd []byte) bool) *request {
	first := w.first
	var last *request
	for w.first != nil && take(w.first.cmd) {
		last, w.first = w.first, w.first.next
		last.cmd, last.prev, last.waiting = nil, nil, false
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

// refuse turns away all who wait or come. A nil cause opens the room again.
func (w *waitingRoom) refuse(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.refusal = cause; cause != nil {
		w.cut(func([]byte) bool { return true }).failAll(notApplied(cause))
	}
}

// takeProposals bundles all that waits, as far as the log has room. The lock is
// held while the commands are copied, as their callers may leave at any time.
func (l *loop) takeProposals() {
	w := &l.waiting
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.first != nil && l.replica.CanPropose() {
		size := 0
		first := w.cut(func(cmd []byte) bool {
			if size += len(cmd) + 1; size > log.BundleBytes && len(l.commands) > 0 {
				return false
			}
			l.commands = append(l.commands, cmd)
			return true
		})
		l.proposed[l.replica.Propose(l.commands)] = first
		clear(l.commands)
		l.commands = l.commands[:0]
	}
}
