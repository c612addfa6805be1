package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// RemoveMember takes a member out of the cluster, and returns once the others go on
// without it. It works on any node and for any member, this one and the
// coordinator included. The removed node stops with [ErrRemoved].
//
// An error that matches [ErrRefused] gives the reason why nothing was changed:
// there is no such member, the algorithm cannot run at the new size, or no live
// quorum would remain. After any other error the change may still take effect.
func (n *Node) RemoveMember(ctx context.Context, id string) error {
	a := n.call(ctx, log.Request{Kind: log.Remove, Name: id}, false)
	if id == n.cfg.ID && (a.removed || errors.Is(a.err, ErrRemoved)) {
		return nil
	}
	return describe(a.err, "remove %q", id)
}

// SwitchAlgorithm changes the cluster's algorithm while it serves, and returns once this
// node runs the new one. The name is one that [algorithms.Parse] reads, or that
// of an algorithm in every member's Config. Errors are as for [Node.RemoveMember].
func (n *Node) SwitchAlgorithm(ctx context.Context, algorithm string) error {
	a, err := n.cfg.resolve(algorithm)
	if err != nil {
		err = refused(err)
	} else {
		err = n.call(ctx, log.Request{Kind: log.Switch, Name: a.Name()}, false).err
	}
	return describe(err, "switch to %s", algorithm)
}

// TransferCoordinator makes a voter the coordinator, and returns once this node follows
// it. It works on any node. Errors are as for [Node.RemoveMember]. In a group, the hosts leave the
// coordinator there for 1,200 failure timeouts, 10 minutes by default, before they may spread it again.
func (n *Node) TransferCoordinator(ctx context.Context, id string) error {
	n.pinCoordinator(id)
	return describe(n.call(ctx, log.Request{Kind: log.Transfer, Name: id}, false).err, "transfer to %q", id)
}

// Snapshot takes a snapshot on this node of all that has committed, and drops
// the log that it covers, apart from what a live peer still needs. Nodes also
// do this by themselves; see [Config.SnapshotBytes]. If the snapshot cannot be
// written, the error says why, and the node carries on.
func (n *Node) Snapshot(ctx context.Context) error {
	return describe(n.call(ctx, log.Request{Kind: log.Compact}, false).err, "snapshot")
}

func describe(err error, format string, args ...any) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), err)
}

// call is a request that the replica is pursuing.
type call struct {
	ctx      context.Context
	kind     log.RequestKind
	wantFile bool
	done     chan answer
}

type answer struct {
	err      error
	removed  bool // this node's removal has cut the call short, and left these members
	members  []Member
	snapshot log.Snapshot
	file     storage.SnapshotReader // if it was wanted; the caller closes it
}

func (n *Node) call(ctx context.Context, q log.Request, wantFile bool) answer {
	c := &call{ctx: ctx, kind: q.Kind, wantFile: wantFile, done: make(chan answer, 1)}
	if !n.inbox.ask(func(l *loop) { l.takeCall(c, q) }, ctx.Done()) {
		if err := n.Err(); err != nil {
			return answer{err: err}
		}
		return answer{err: n.whyLate(ctx)}
	}
	// The loop answers in any case, so that a file that it has opened is not lost.
	defer context.AfterFunc(ctx, n.inbox.poke)()
	return <-c.done
}

func (l *loop) takeCall(c *call, q log.Request) {
	refusal := l.problems.refusal
	if q.Kind == log.Capture || q.Kind == log.Compact {
		refusal = cmp.Or(refused(l.problems.stateless), refusal)
	}
	if q.Kind == log.Switch && strings.HasPrefix(q.Name, "fourfifths:") { // which the first release lacks
		_, err := l.replica.CanSubmit()
		refusal = cmp.Or(refusal, refused(err))
	}
	if err := cmp.Or(c.ctx.Err(), l.refusal(), refusal); err != nil {
		c.done <- answer{err: err}
	} else if ticket, ok := l.replica.Request(q); ok {
		enter(&l.calls, ticket, c)
	} else {
		c.done <- answer{err: fmt.Errorf("%w: the limit is %d", ErrOverloaded, log.MaxRequests)}
	}
}

func (l *loop) answer(o log.Outcome) {
	c := l.calls[o.Ticket]
	if c == nil {
		return
	}
	delete(l.calls, o.Ticket)
	l.publish()
	a := answer{err: o.Err, snapshot: o.Snapshot}
	if c.kind == log.Reconfigure && a.err != nil && !errors.Is(a.err, ErrRefused) {
		a.err = fmt.Errorf("%w: %w", ErrOutcomeUnknown, a.err)
	}
	if c.wantFile && a.err == nil {
		a.file, a.err = l.store.OpenSnapshot(o.Snapshot)
	}
	c.done <- a
}

func (l *loop) dropAbandonedCalls() {
	for ticket, c := range l.calls {
		if c.ctx.Err() != nil {
			err := cmp.Or(l.whyUnchanged(c.ctx, ticket), fmt.Errorf("%w: %w", ErrOutcomeUnknown, l.whyLate(c.ctx)))
			l.replica.Abandon(ticket)
			delete(l.calls, ticket)
			c.done <- answer{err: err}
		}
	}
}
