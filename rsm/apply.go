package rsm

import (
	"context"
	"fmt"
	"io"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// applier guards the user's FSM. It is driven from a goroutine of its own, so
// that a slow Apply delays no heartbeat.
type applier struct {
	*execute.Machine
	state  sync.RWMutex // held for writing while the FSM is called
	broken error        // the FSM is in no known state; guarded by state

	slot   atomic.Uint64 // the last one applied
	index  atomic.Uint64 // of the last command applied
	groups atomic.Int64  // of readers not yet let in
	// awaited says that the loop waits for the FSM to get on.
	awaited atomic.Bool
	audits  *queue[audit]
}

type audit struct {
	log.Audit
	anew bool
}

// job is a commit and the callers that wait for it.
type job struct {
	log.Commit
	requests []*request // by bundle, or by lost bundle; nil where nobody here waits
	readers  *readGroup
}

func newApplier(fsm FSM) (*applier, error) {
	a := &applier{audits: newQueue[audit]()}
	err := guard(func() string { return "in AppliedIndex or FSMVersion" }, func() error { a.Machine = execute.New(fsm); return nil })
	if err == nil {
		a.index.Store(a.Index())
	}
	return a, err
}

func (a *applier) rewind() {
	a.Rewind()
	a.slot.Store(0)
}

// guard turns a panic of the user's code into an error.
func guard(where func() string, f func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			cause, _ := p.(error)
			err = &panicError{fmt.Sprintf("the FSM panicked %s: %v\n%s", where(), p, debug.Stack()), cause}
		}
	}()
	return f()
}

type panicError struct {
	text  string
	cause error // the value of the panic, if that is an error
}

func (p *panicError) Error() string { return p.text }
func (p *panicError) Unwrap() error { return p.cause }

// job pairs a commit with the callers that wait for it.
func (l *loop) job(c log.Commit) job {
	j := job{Commit: c}
	for i, b := range c.Bundles {
		if b.Own != 0 {
			if j.requests == nil {
				j.requests = make([]*request, len(c.Bundles))
			}
			own := l.proposed[b.Own]
			j.requests[i] = own.first
			took := time.Since(own.at)
			l.stats.Commit.add(took.Microseconds())
			l.pacer.committed(took)
			delete(l.proposed, b.Own)
		}
	}
	if len(c.Bundles) > 0 {
		l.stats.Batch.add(int64(c.Commands()))
	}
	for _, own := range c.Lost {
		j.requests = append(j.requests, l.proposed[own].first)
		delete(l.proposed, own)
	}
	if c.Read != 0 {
		j.readers = l.reading[c.Read]
		delete(l.reading, c.Read)
	}
	if j.requests != nil {
		l.waiting.owed.Add(1)
	}
	return j
}

// applyJobs is the applier's goroutine.
func (l *loop) applyJobs() {
	var writing capture
	l.jobs.serve(l.life.Done(), func(j *job) {
		switch {
		case l.life.Err() != nil:
			l.finish(j, l.unknown())
			return
		case j.Capture != nil:
			writing = l.capture(*j.Capture)
		case j.Restore != nil:
			writing.cancel()
		}
		var outcome error
		began := time.Now()
		// Only the end of the node may cut a Restore short, as the FSM outlives a loop.
		if err := l.machine.step(l.ctx, l.store, j); err != nil {
			l.stop(err)
			l.abort(err)
			outcome = l.unknown()
		} else if j.Restore != nil {
			outcome = errLost
		}
		if j.requests != nil {
			l.pacer.applied(time.Since(began))
		}
		l.finish(j, outcome)
		// The loop learns how far the FSM has come whenever it next runs, which
		// is soon enough unless it is waiting for that.
		if l.machine.awaited.Load() {
			l.inbox.poke()
		}
	})
}

var errLost = fmt.Errorf("%w: %w", ErrOutcomeUnknown, ErrResultLost)

// replay is step for a node that is not running yet.
func (a *applier) replay(ctx context.Context, store storage.Store, c log.Commit) error {
	defer a.audits.take(nil)
	return a.step(ctx, store, &job{Commit: c})
}

// step makes a job's change to the FSM, and leaves the results in its requests.
func (a *applier) step(ctx context.Context, store storage.Store, j *job) error {
	if j.Slot <= a.slot.Load() {
		return nil // a loop that starts anew on the same store goes through its log again
	}
	if len(j.Bundles) == 0 && j.Restore == nil {
		a.slot.Store(j.Slot)
		return nil
	}
	a.state.Lock()
	defer a.state.Unlock()
	var err error
	if j.Restore != nil {
		err = guard(func() string { return "in Restore" }, func() error { return a.restore(ctx, store, *j.Restore) })
	} else {
		err = guard(a.position, func() error { return a.apply(j) })
	}
	if err != nil {
		a.broken = stopped(err)
		return err
	}
	a.index.Store(a.Index())
	a.audits.push(audit{a.Audit(), j.Restore != nil})
	a.slot.Store(j.Slot)
	return nil
}

func (a *applier) position() string {
	first, last := a.Running()
	if first == last {
		return fmt.Sprintf("at index %d", first)
	}
	return fmt.Sprintf("at indexes %d to %d", first, last)
}

func (a *applier) apply(j *job) error {
	var next *request
	current := -1
	return a.Apply(j.Bundles, func(bundle int, result []byte, err error) {
		if bundle != current {
			current, next = bundle, j.requests[bundle]
		}
		if next.result = result; err != nil {
			next.err = errLost
		}
		next = next.next
	})
}

func (a *applier) restore(ctx context.Context, store storage.Store, s log.Snapshot) error {
	file, err := store.OpenSnapshot(s)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	if err := a.Restore(&interruptible{ctx: ctx, r: io.NewSectionReader(file, 0, s.Size)}); err != nil {
		return fmt.Errorf("restore the snapshot of slot %d: %w", s.Slot, err)
	}
	return nil
}

// finish returns a job's callers their results, or else err.
func (l *loop) finish(j *job, err error) {
	for _, first := range j.requests {
		if err != nil {
			l.waiting.fail(first, err)
		} else {
			l.waiting.finish(first)
		}
	}
	if j.requests != nil {
		l.waiting.woke(&l.inbox)
	}
	if j.readers != nil && err != nil {
		l.machine.admit(j.readers, errReadAgain)
	} else if j.readers != nil {
		l.machine.admit(j.readers, nil)
	}
}

func (a *applier) admit(g *readGroup, err error) {
	a.groups.Add(-1)
	g.err = err
	close(g.ready)
}

func (a *applier) read(fn func()) error {
	a.state.RLock()
	defer a.state.RUnlock()
	if a.broken != nil {
		return a.broken
	}
	fn()
	return nil
}
