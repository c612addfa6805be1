package rsm

import (
	"cmp"
	"context"
	"errors"
	"sync"
)

// maxReadGroups bounds the groups of readers that the applier has yet to reach.
const maxReadGroups = 128

// Read calls fn once this node's FSM holds every command that had been applied
// anywhere when Read was called, so what fn sees is linearizable. It works on
// any node, needs a quorum and writes nothing to disk.
//
// fn runs on the caller's goroutine. It never overlaps Apply, but may overlap
// other reads. It holds up Apply, so keep it short, and it must not call the
// node's Propose, Read or Close. If Read returns an error, fn was not called.
func (n *Node) Read(ctx context.Context, fn func()) error {
	for {
		if err := cmp.Or(ctx.Err(), n.refusal()); err != nil {
			return err
		}
		g := n.readers.join(&n.inbox)
		if ended := ctx.Done(); ended == nil {
			<-g.ready
		} else {
			select {
			case <-g.ready:
			case <-ended:
				return n.explain(ctx)
			}
		}
		if g.err == nil {
			return n.machine.read(fn)
		}
		if !errors.Is(g.err, errReadAgain) {
			return g.err
		}
	}
}

// errReadAgain sends readers back when their loop has ended. The node may go on.
var errReadAgain = errors.New("read again")

// ReadStale calls fn on this node's FSM as it is, so it works without a quorum.
// The state is one that the cluster has been in, but may be old by any amount.
// fn is bound by the same rules as in [Node.Read]. It fails only once the node
// has stopped. A node that has not found its cluster yet has the initial state.
func (n *Node) ReadStale(fn func()) error {
	if err := n.Err(); err != nil {
		return err
	}
	return n.machine.read(fn)
}

// readGroup is the readers that came before one round of asking a quorum began.
// They share it, so a group costs the same whatever its size.
type readGroup struct {
	ready chan struct{}
	err   error
}

type readers struct {
	mu     sync.Mutex
	open   *readGroup // the one that newcomers join
	closed bool       // open has failed, and stays
}

func (r *readers) join(in *inbox) *readGroup {
	r.mu.Lock()
	g := r.open
	first := g == nil
	if first {
		g = &readGroup{ready: make(chan struct{})}
		r.open = g
	}
	r.mu.Unlock()
	if first {
		in.poke()
	}
	return g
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
	if r.closed {
		return
	}
	if r.closed = true; r.open == nil {
		r.open = &readGroup{ready: make(chan struct{})}
	}
	r.open.err = cause
	close(r.open.ready)
}

// takeReads holds the lock until the group is closed to newcomers: one that
// joined after the asking began could miss a write.
func (l *loop) takeReads() {
	r := &l.readers
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil || r.closed || l.machine.groups.Load() >= maxReadGroups {
		return
	}
	if problem := l.problems.refusal; problem != nil {
		r.open.err = problem
		close(r.open.ready)
		r.open = nil
	} else if ticket, ok := l.replica.Read(); ok {
		l.machine.groups.Add(1)
		l.reading[ticket], r.open = r.open, nil
	}
}
