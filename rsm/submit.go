package rsm

import (
	"context"
	"fmt"

	"github.com/heardof/heardof/log"
)

// Proposal is a command for [Node.Submit].
type Proposal struct {
	Command []byte
	// Key, unless empty, is an idempotency key as for [Node.ProposeOnce].
	Key string
	// Term, unless zero, is from [Node.Lead] on any node of the cluster. The command is applied
	// only if no later term has begun. Otherwise its error matches [ErrNotApplied] and [ErrFenced].
	// A repeat of a Key that has been applied gives the first result even then.
	Term uint64
}

// Result is what became of a command.
type Result struct {
	// Index is the command's place in the log, as the FSM was given it. Pass it to
	// [Node.ReadAfter] on any node. A repeat of a key has an index of its own, after the first's.
	Index uint64
	// Value is what this node's FSM returned. The caller owns it.
	Value []byte
}

// Pending is a command that has been submitted. Nobody need wait for it.
type Pending struct {
	node  *Node
	group *submitted // nil if it was refused at once
	ctx   context.Context
	key   log.Key
	term  uint64
	size  int
	// The queue's lock guards these until the log has taken the group. After that they are
	// the applier's, unless the command was dropped, and the callers' once the group is done.
	dropped bool
	result  Result
	err     error
}

// Submit is [Node.Propose] without the wait, so that one goroutine can keep thousands of commands
// in flight. It copies the command, and the caller may reuse the bytes at once.
//
// A node's submissions are applied in the order of the calls, through elections. One that fails
// leaves a gap, and later ones may still be applied; none is ever applied after a later one. They
// have no order with calls of Propose that overlap them.
//
// Submit blocks while [Config.MaxWaiting] submissions or 64 MiB of them wait for their turn. If ctx
// ends before the command has left this node's queue, the command is dropped. So keep ctx alive
// until the result is in.
//
// It needs protocol version 2, and fails with [ErrRefused] while a member runs an earlier
// release. After its first use no member can go back to such a release.
func (n *Node) Submit(ctx context.Context, p Proposal) *Pending {
	pending := &Pending{node: n, ctx: ctx, term: p.Term, size: len(p.Command)}
	if p.Key != "" {
		pending.key = hashKey(p.Key)
	}
	err := n.checkCommand(ctx, p.Command)
	if err == nil && p.Term != 0 {
		err = n.submissions.checkTerm(p.Term)
	}
	if err == nil {
		err = n.enqueue(pending, p.Command)
	}
	if err != nil {
		pending.err = notApplied(err)
	}
	return pending
}

// enqueue waits for room in the queue, and puts p there.
func (n *Node) enqueue(p *Pending, command []byte) error {
	for {
		first, room, err := n.submissions.add(p, command, n.cfg.MaxWaiting)
		if first {
			n.inbox.poke()
		}
		if room == nil {
			return err
		}
		select {
		case <-room:
		case <-p.ctx.Done():
			return n.whyLate(p.ctx)
		}
	}
}

// Wait returns the command's result once this node has applied it. Every error matches
// [ErrNotApplied] or [ErrOutcomeUnknown], as for [Node.Propose].
//
// The end of ctx only ends the wait, with ErrOutcomeUnknown. Wait may be called again, and from
// several goroutines, which then share the Value.
func (p *Pending) Wait(ctx context.Context) (Result, error) {
	if p.group == nil || closed(p.group.done) {
		return p.result, p.err
	}
	for expired := p.ctx.Done(); ; expired = nil {
		select {
		case <-p.group.done:
			return p.result, p.err
		case <-expired:
		case <-ctx.Done():
		}
		if p.ctx.Err() != nil {
			if err := p.node.submissions.withdraw(p, notApplied(p.node.whyLate(p.ctx))); err != nil {
				return Result{}, err
			}
		}
		if ctx.Err() != nil {
			return Result{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, p.node.whyLate(ctx))
		}
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
