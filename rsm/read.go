package rsm

import (
	"context"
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
	if err := ctx.Err(); err != nil {
		return err
	}
	g, first := n.readers.join()
	if first {
		n.inbox.poke()
	}
	select {
	case <-g.ready:
	case <-n.stopping:
		return n.cause
	case <-ctx.Done():
		return n.explain(ctx)
	}
	if g.err != nil {
		return g.err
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
	mu   sync.Mutex
	open *readGroup // the one that newcomers join
}

func (r *readers) join() (g *readGroup, first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if first = r.open == nil; first {
		r.open = &readGroup{ready: make(chan struct{})}
	}
	return r.open, first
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
	if problem := l.reporter.last.Problem; problem != nil {
		r.open.err = problem
		close(r.open.ready)
		r.open = nil
	} else if ticket, ok := l.replica.Read(); ok {
		l.machine.groups.Add(1)
		l.reading[ticket], r.open = r.open, nil
	}
}
