package raftcompat

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/rsm"
)

// Apply is [Raft.ApplyLog] for a log that has only Data.
func (r *Raft) Apply(cmd []byte, timeout time.Duration) raft.ApplyFuture {
	return r.ApplyLog(raft.Log{Data: cmd}, timeout)
}

// ApplyLog sends the Data and Extensions of a log to every FSM. Logs are applied in the order
// of the calls, and never after another leader's term has begun. The timeout, unless zero,
// bounds only the wait for room in the node's queue.
//
// After raft.ErrLeadershipLost the log may have been applied, or may yet be. After any other
// error it never is. One of more than 64 MiB fails with [rsm.ErrTooLarge].
func (r *Raft) ApplyLog(log raft.Log, timeout time.Duration) raft.ApplyFuture {
	t, err := r.accepting()
	if r.forward && (errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrLeadershipTransferInProgress)) {
		// No fence, since the log is to be applied under whichever leader there is.
		if led := r.look().led; led.Err() == nil {
			t, err = &term{ctx: led}, nil
		}
	}
	if err != nil {
		return settled{err}
	}
	return r.submit(t, raft.Log{Type: raft.LogCommand, Data: log.Data, Extensions: log.Extensions}, timeout)
}

// Barrier returns a future that waits until the leader's FSM has applied all earlier logs.
func (r *Raft) Barrier(timeout time.Duration) raft.Future {
	t, err := r.accepting()
	if err != nil {
		return settled{err}
	}
	return r.submit(t, raft.Log{Type: raft.LogBarrier}, timeout)
}

func (r *Raft) submit(t *term, l raft.Log, timeout time.Duration) raft.ApplyFuture {
	call := r.fsm.NewCall(l, t.fence)
	wait := newEnqueueing(t.ctx, timeout)
	pending := r.node.Submit(wait, rsm.Proposal{Command: call.Command, Term: t.fence})
	wait.end()
	call.Command = nil
	return &applyFuture{r: r, ctx: t.ctx, call: call, pending: pending, enqueueing: wait}
}

// enqueueing is the context of a submission. The node drops a queued command whose context
// has ended, so this one can end only while Submit is blocked. Its clock starts when Submit
// first waits for it, so that even a timeout of nanoseconds fails no call that finds room.
type enqueueing struct {
	context.Context
	cancel  context.CancelCauseFunc
	term    context.Context
	timeout time.Duration
	arm     sync.Once
	disarm  func()
}

func newEnqueueing(term context.Context, timeout time.Duration) *enqueueing {
	e := &enqueueing{term: term, timeout: timeout}
	e.Context, e.cancel = context.WithCancelCause(context.Background())
	return e
}

// Done implements context.Context.
func (e *enqueueing) Done() <-chan struct{} {
	e.arm.Do(func() {
		limit, release := e.term, func() {}
		if e.timeout > 0 {
			limit, release = context.WithTimeoutCause(e.term, e.timeout, raft.ErrEnqueueTimeout)
		}
		stop := context.AfterFunc(limit, func() { e.cancel(context.Cause(limit)) })
		e.disarm = func() {
			stop()
			release()
		}
	})
	return e.Context.Done()
}

func (e *enqueueing) end() {
	if e.arm.Do(func() {}); e.disarm != nil {
		e.disarm()
	}
}

// applyFuture needs no goroutine, as its outcome is found by whoever first asks.
type applyFuture struct {
	r          *Raft
	ctx        context.Context // ends the wait
	call       *adapter.Call
	pending    *rsm.Pending
	enqueueing context.Context

	once     sync.Once
	index    uint64
	response any
	err      error
}

func (f *applyFuture) wait() {
	f.once.Do(func() {
		defer f.call.Close()
		switch result, err := f.pending.Wait(f.ctx); {
		case err == nil:
			f.index, f.response = result.Index, f.call.Response()
		case !errors.Is(err, rsm.ErrNotApplied):
			f.err = raft.ErrLeadershipLost
		case errors.Is(err, rsm.ErrTooLarge):
			f.err = err
		case errors.Is(context.Cause(f.enqueueing), raft.ErrEnqueueTimeout):
			f.err = raft.ErrEnqueueTimeout
		case f.r.stopped():
			f.err = raft.ErrRaftShutdown
		default:
			f.err = raft.ErrNotLeader
		}
	})
}

// Error implements raft.Future.
func (f *applyFuture) Error() error {
	f.wait()
	return f.err
}

// Index implements raft.IndexFuture.
func (f *applyFuture) Index() uint64 {
	f.wait()
	return f.index
}

// Response implements raft.ApplyFuture.
func (f *applyFuture) Response() any {
	f.wait()
	return f.response
}
