package rsm

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"
)

// maxReadGroups bounds the groups of readers that the applier has yet to reach.
const maxReadGroups = 128

// Read calls fn once this node's FSM holds every command that had been applied
// anywhere when Read was called, so what fn sees is linearizable. It works on
// any node, needs a quorum and writes nothing to disk.
//
// fn runs on the caller's goroutine. It never overlaps Apply, but may overlap
// other reads. If Read returns an error, fn was not called. A panic in fn goes to
// the caller, and the node carries on.
//
// fn holds up Apply and Close, so keep it short. It may call Status, Stats, Err and
// ReadStale. Other calls of the node can need Apply, and then wait until their
// context ends. A ReadStale on another goroutine can need Apply too, so fn must
// not wait for one.
func (n *Node) Read(ctx context.Context, fn func()) error {
	for {
		if err := cmp.Or(ctx.Err(), n.refusal()); err != nil {
			return err
		}
		if err := n.tryRead(ctx, fn); !errors.Is(err, errReadAgain) {
			return err
		}
	}
}

// errReadAgain sends readers back when their loop has ended, or a repair has taken
// the state back. The node may go on.
var errReadAgain = errors.New("read again")

func (n *Node) tryRead(ctx context.Context, fn func()) error {
	g, err := n.readers.join(&n.inbox)
	if err != nil {
		return err
	}
	defer n.readers.calls.Done()
	if ended := ctx.Done(); ended == nil {
		<-g.ready
	} else {
		select {
		case <-g.ready:
		case <-ended:
			return n.whyLate(ctx)
		}
	}
	if g.err != nil {
		return g.err
	}
	return n.readIf(ctx, func() bool {
		asOf := n.machine.asOf.Load()
		return asOf != nil && !asOf.monotonic.Before(g.asked.monotonic)
	}, fn)
}

// readIf calls fn between calls of the FSM, or returns errReadAgain if the state is not fit by then.
func (n *Node) readIf(ctx context.Context, fit func() bool, fn func()) error {
	if err := n.readState(ctx.Done(), fit, fn); !errors.Is(err, errGaveUp) {
		return err
	}
	return n.whyLate(ctx)
}

// ReadStale calls fn on this node's FSM as it is, so it works without a quorum.
// The state is one that the cluster has been in, but may be old by any amount.
// A node that has not found its cluster yet has the initial state. fn is bound by
// the same rules as in [Node.Read].
//
// It waits for a call of the FSM that is under way. It fails only on a witness, once the
// node has stopped, or if it is made from such a call, which it would wait for forever.
func (n *Node) ReadStale(fn func()) error {
	if err := n.Err(); err != nil {
		return err
	}
	if err := n.readState(n.ctx.Done(), func() bool { return true }, fn); !errors.Is(err, errGaveUp) {
		return err
	}
	return n.Err()
}

var errGaveUp = errors.New("the reader gave up")

// readState is readIf, and returns errGaveUp if done is closed first.
func (n *Node) readState(done <-chan struct{}, fit func() bool, fn func()) error {
	if n.machine.stateless.Load() {
		return ErrWitness
	}
	state := n.machine.state
	if !state.tryRead() {
		if err := n.awaitTurn(done); err != nil {
			return err
		}
	}
	defer state.endRead()
	if n.machine.refusal != nil {
		return n.machine.refusal
	}
	if !fit() {
		return errReadAgain
	}
	n.machine.marks.reader.call(fn)
	return nil
}

// awaitTurn takes the state's lock for a reader that has found a writer there.
func (n *Node) awaitTurn(done <-chan struct{}) error {
	state, marks, caller := n.machine.state, n.machine.marks, currentStack()
	if caller.has(marks.method) {
		return errors.New("a method of the FSM cannot read through the node, since reads wait for it to return")
	}
	turn := state.queueRead(caller.has(marks.reader))
	// The read functions that the writer waits for may in turn be waiting for another
	// node's callback. That one passes the writer too, but not at once, or a stream
	// of them would starve it.
	var overdue <-chan time.Time
	if turn != nil && caller.hasAnyLike(marks.reader) {
		overdue = time.After(n.stallLimit())
	}
	for turn != nil {
		select {
		case <-turn:
			return nil
		case <-done:
			state.cancelRead(turn)
			return errGaveUp
		case <-overdue:
			state.cancelRead(turn)
			turn = state.queueRead(true)
		}
	}
	return nil
}

// readGroup is the readers that came before one round of asking a quorum began.
// They share it, so a group costs the same whatever its size.
type readGroup struct {
	asked moment // just before the asking began
	ready chan struct{}
	err   error
}

type readers struct {
	mu     sync.Mutex
	open   *readGroup // the one that newcomers join
	closed error      // unless nil, why nobody may join
	// calls are those that have joined a group and have not returned.
	calls sync.WaitGroup
}

// join adds one to calls, unless it fails.
func (r *readers) join(in *inbox) (*readGroup, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed != nil {
		return nil, r.closed
	}
	if r.open == nil {
		r.open = &readGroup{ready: make(chan struct{})}
		in.poke()
	}
	r.calls.Add(1)
	return r.open, nil
}

func (r *readers) empty() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.open == nil
}

// close fails all readers that wait or come.
func (r *readers) close(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = cause
	r.refuse(cause)
}

// refuse fails the open group, if there is one. The caller holds the lock.
func (r *readers) refuse(cause error) {
	if r.open != nil {
		r.open.err = cause
		close(r.open.ready)
		r.open = nil
	}
}

// takeReads holds the lock until the group is closed to newcomers: one that
// joined after the asking began could miss a write.
func (l *loop) takeReads() {
	r := &l.readers
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil || l.machine.groups.Load() >= maxReadGroups {
		return
	}
	r.open.asked = thisMoment()
	if problem := l.problems.forState(); problem != nil {
		r.refuse(problem)
	} else if ticket, ok := l.replica.Read(); ok {
		l.machine.groups.Add(1)
		enter(&l.reading, ticket, r.open)
		r.open = nil
	}
}
