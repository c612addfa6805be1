package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"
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
	state *stateLock // held for writing while the FSM is called
	marks callbacks
	// refusal, unless nil, is why no read may run: the FSM is in no known state, or
	// the node has let go of it. It is guarded by state.
	refusal error
	used    bool        // the FSM is no longer as the user passed it
	writing atomic.Bool // a view's WriteTo is running

	slot   atomic.Uint64 // the last one applied
	index  atomic.Uint64 // of the last command applied
	bytes  atomic.Uint64 // of the log that has been applied since Open
	groups atomic.Int64  // of readers not yet let in
	fenced atomic.Uint64 // this node's commands that came too late for their term
	// awaited says that the loop waits for the FSM to get on.
	awaited atomic.Bool
	// hurried says that a caller, a peer or a repair waits for a snapshot.
	hurried atomic.Bool
	// stateless says that the node is a witness, so the FSM is not to be read.
	stateless atomic.Bool
	audits    queue[audit]

	// asOf, unless nil, is a moment by which nothing had been applied anywhere that the FSM lacks.
	asOf    atomic.Pointer[moment]
	reached reachedIndex
}

type audit struct {
	log.Audit
	anew bool
}

// job is a commit and the callers that wait for it.
type job struct {
	log.Commit
	own     []bundle // by bundle, or by lost bundle; nil if nobody here waits
	readers *readGroup
	file    storage.SnapshotReader // of the snapshot to Restore
	weight  int                    // in the host's budget
}

func newApplier(fsm FSM) (*applier, error) {
	a := &applier{state: newStateLock(), marks: callbacks{newMark(), newMark(), newMark()}}
	err := guard(func() string { return "in AppliedIndex or FSMVersion" }, func() error { a.Machine = execute.New(fsm); return nil })
	if err == nil {
		a.index.Store(a.Index())
		a.reached.set(a.Trusted())
	}
	return a, err
}

func (a *applier) rewind() {
	a.Rewind()
	a.slot.Store(0)
	a.asOf.Store(nil) // the node may go on in another cluster
	a.reached.set(a.Trusted())
}

// Distrust also keeps bounded reads from the state, which a Restore may take back to an earlier one.
func (a *applier) Distrust() {
	a.Machine.Distrust()
	a.asOf.Store(nil)
	a.reached.set(a.Trusted())
}

// job pairs a commit with the callers that wait for it.
func (l *loop) job(c log.Commit) job {
	j := job{Commit: c}
	for i, b := range c.Bundles {
		if b.Own != 0 {
			if j.own == nil {
				j.own = make([]bundle, len(c.Bundles))
			}
			own := l.settleBundle(b.Own)
			j.own[i] = own
			took := time.Since(own.at)
			l.view.observe(&l.view.commit, took.Microseconds())
			l.pacer.committed(took)
		}
	}
	if len(c.Bundles) > 0 {
		l.view.observe(&l.view.batch, int64(c.Commands()))
	}
	for _, own := range c.Lost {
		j.own = append(j.own, l.settleBundle(own))
	}
	if c.Read != 0 {
		j.readers = l.reading[c.Read]
		delete(l.reading, c.Read)
	}
	if j.own != nil {
		l.waiting.owed.Add(1)
	}
	if l.unapplied.budget != nil {
		j.weight = weigh(c)
		l.unapplied.add(j.weight)
	}
	return j
}

// applyJob runs on the applier's goroutine.
func (l *loop) applyJob(j *job) {
	switch {
	case l.life.Err() != nil:
	case j.Capture != nil:
		l.writing = l.capture(*j.Capture)
	case j.Restore != nil:
		l.writing.cancel()
		if j.file = l.openReceived(*j.Restore); j.file != nil {
			defer func() { _ = j.file.Close() }() // it was only read
		}
	}
	if l.life.Err() != nil {
		l.finish(j, l.unknown())
		return
	}
	var outcome error
	began := time.Now()
	// Only the end of the node may cut a Restore short, as the FSM outlives a loop.
	if err := l.machine.step(l.ctx, j); err != nil {
		l.stop(err)
		outcome = l.unknown()
	} else if j.Restore != nil || j.Stateless {
		outcome = errLost
	}
	if j.own != nil {
		l.pacer.applied(time.Since(began))
	}
	l.finish(j, outcome)
	// The loop learns how far the FSM has come whenever it next runs, which
	// is soon enough unless it is waiting for that.
	if l.machine.awaited.Load() {
		l.inbox.poke()
	}
}

var errLost = fmt.Errorf("%w: %w", ErrOutcomeUnknown, ErrResultLost)

// replay is step for a node that is not running yet.
func (a *applier) replay(ctx context.Context, store storage.Store, c log.Commit) (err error) {
	defer a.audits.take(nil)
	j := job{Commit: c}
	if c.Restore != nil && c.Slot > a.slot.Load() {
		if j.file, err = store.OpenSnapshot(*c.Restore); err != nil {
			return err
		}
		defer func() { _ = j.file.Close() }() // it was only read
	}
	return a.step(ctx, &j)
}

// step makes a job's change to the FSM, and leaves the results with its callers.
func (a *applier) step(ctx context.Context, j *job) error {
	if j.Slot <= a.slot.Load() {
		return nil // a loop that starts anew on the same store goes through its log again
	}
	if len(j.Bundles) == 0 && j.Restore == nil {
		a.slot.Store(j.Slot)
		return nil
	}
	method, where, change := "Apply", a.position, func() error { return a.apply(j) }
	if j.Restore != nil {
		method, where, change = "Restore", func() string { return "in Restore" }, func() error { return a.restore(ctx, j) }
	}
	if !a.state.lock(method, ctx.Done()) {
		return context.Cause(ctx)
	}
	defer a.state.unlock()
	a.used = true
	if err := a.marks.method.guard(where, change); err != nil {
		a.refusal = stopped(err)
		return err
	}
	a.index.Store(a.Index())
	if j.Restore == nil {
		a.bytes.Add(a.Volume())
	}
	a.reached.set(a.Trusted())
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
	var rest bundle
	current, position := -1, 0
	return a.Apply(j.Bundles, func(i int, index uint64, result []byte, err error) {
		if i != current {
			current, position, rest = i, 0, j.own[i]
		}
		if errors.Is(err, ErrFenced) {
			a.fenced.Add(1)
		}
		rest = rest.answer(position, index, result, err)
		position++
	})
}

func (a *applier) restore(ctx context.Context, j *job) error {
	if err := a.Restore(&interruptible{ctx: ctx, r: io.NewSectionReader(j.file, 0, j.Restore.Size)}); err != nil {
		return fmt.Errorf("restore the snapshot of slot %d: %w", j.Slot, err)
	}
	return nil
}

// finish returns a job's callers their results, or else err.
func (l *loop) finish(j *job, err error) {
	if l.unapplied.add(-j.weight); l.unapplied.awaited() {
		l.inbox.poke()
	}
	for _, b := range j.own {
		l.finishBundle(b, err)
	}
	if j.own != nil {
		l.woke()
	}
	if j.readers != nil && err != nil {
		l.machine.admit(j.readers, errReadAgain)
	} else if j.readers != nil {
		l.machine.admit(j.readers, nil)
	}
}

func (a *applier) admit(g *readGroup, err error) {
	a.groups.Add(-1)
	if g.err = err; err == nil {
		a.asOf.Store(&g.asked)
	}
	close(g.ready)
}

// busy names a callback that is running, or returns "".
func (a *applier) busy() string {
	who, _ := a.state.holder()
	if who == "" && a.writing.Load() {
		return "a snapshot's WriteTo"
	}
	return who
}

// retire waits for the read functions that are running, and lets no more begin.
func (a *applier) retire(why error) {
	a.state.lock("release", nil)
	defer a.state.unlock()
	a.refusal = why
}
