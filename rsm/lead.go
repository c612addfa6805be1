package rsm

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
)

// Lead waits until this node coordinates and its FSM holds every command of the earlier terms. It
// returns a term, which is higher than all that the cluster has given out before, and a channel that
// is closed when the node loses it. Until then, each call returns the same term.
//
// A node can learn late that it has lost its term, as when it was paused. So put the term in the
// [Proposal] of each command that only a leader may make: that is applied only if no later term has
// begun. A later term begins when Lead succeeds on another node, so call it on all:
//
//	for {
//		term, lost, err := node.Lead(ctx)
//		if err != nil {
//			return err
//		}
//		work(term, lost)
//	}
//
// Lead starts no election; see [Node.TransferCoordinator]. A term lasts through changes of members
// while the node stays the coordinator, and ends at Close. Ctx bounds only the wait. Like
// [Node.Submit], Lead needs protocol version 2.
func (n *Node) Lead(ctx context.Context) (term uint64, lost <-chan struct{}, err error) {
	n.leadership.leaders.Add(1)
	defer n.leadership.leaders.Add(-1)
	n.inbox.poke()
	for {
		if err := cmp.Or(ctx.Err(), n.refusal()); err != nil {
			return 0, nil, err
		}
		r := n.leadership.reign.Load()
		select {
		case <-r.begun:
			if r.err != nil {
				return 0, nil, r.err
			}
			if !closed(r.lost) {
				return r.term, r.lost, nil
			}
		case <-n.closing:
		case <-n.ctx.Done():
		case <-ctx.Done():
			if id := n.Status().Coordinator; id != "" && id != n.cfg.ID {
				return 0, nil, fmt.Errorf("%q is the coordinator: %w", id, ctx.Err())
			}
			return 0, nil, n.whyLate(ctx)
		}
	}
}

// leadership is the node's present term, or its next. Only the loop changes the reign.
type leadership struct {
	reign   atomic.Pointer[reign]
	leaders atomic.Int64  // the calls of Lead that wait
	terms   atomic.Uint64 // how many have begun
	held    uint64        // the reign's term, for the loop
}

// reign is one term. Once begun is closed, it has either the term or why there is none.
type reign struct {
	term        uint64
	err         error
	begun, lost chan struct{}
}

func (l *leadership) awaitNext() {
	l.reign.Store(&reign{begun: make(chan struct{}), lost: make(chan struct{})})
}

// hold gives the term that the replica holds, or zero.
func (l *leadership) hold(term uint64) {
	if l.held == term {
		return
	}
	l.held = term
	r := l.reign.Load()
	if r.term != 0 {
		l.awaitNext()
		close(r.lost)
	}
	if r = l.reign.Load(); term != 0 {
		r.term = term
		l.terms.Add(1)
		close(r.begun)
	}
}

// heldTerm returns the present term, or zero.
func (l *leadership) heldTerm() uint64 {
	if r := l.reign.Load(); r != nil && closed(r.begun) {
		return r.term
	}
	return 0
}

// seeksTerm reports whether callers wait for a term.
func (l *leadership) seeksTerm() bool { return l.leaders.Load() > 0 && l.reign.Load().term == 0 }

// seekTerm passes on the wish of those who wait in Lead, or tells them why it is in vain.
func (l *loop) seekTerm() {
	if !l.leadership.seeksTerm() {
		return
	}
	if err := cmp.Or(l.problems.forState(), refused(l.replica.Lead())); err != nil {
		r := l.leadership.reign.Load()
		l.leadership.awaitNext()
		r.err = err
		close(r.begun)
	}
}
