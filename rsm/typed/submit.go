package typed

import (
	"context"
	"fmt"

	"github.com/heardof/heardof/rsm"
)

// Proposal is [rsm.Proposal] with a command of type C.
type Proposal[C any] struct {
	Command C
	Key     string
	Term    uint64
}

// Result is [rsm.Result] with a value of type R.
type Result[R any] struct {
	Index uint64
	Value R
}

// Pending is [rsm.Pending] with a result of type R.
type Pending[R any] struct {
	pending *rsm.Pending
	unpack  func([]byte) (R, error)
	err     error // why the command was not submitted
}

// Submit is [rsm.Node.Submit]. The command is encoded before it returns.
func (n *Node[C, R]) Submit(ctx context.Context, p Proposal[C]) *Pending[R] {
	data, err := proposal(n.machine.codec, &p.Command)
	if err != nil {
		return &Pending[R]{err: fmt.Errorf("%w: %w", rsm.ErrNotApplied, err)}
	}
	return &Pending[R]{pending: n.Node.Submit(ctx, rsm.Proposal{Command: data, Key: p.Key, Term: p.Term}), unpack: n.machine.unpack}
}

// Wait is [rsm.Pending.Wait], with errors as for [Node.Propose].
func (p *Pending[R]) Wait(ctx context.Context) (Result[R], error) {
	if p.err != nil {
		return Result[R]{}, p.err
	}
	raw, err := p.pending.Wait(ctx)
	if err != nil {
		return Result[R]{}, err
	}
	value, err := p.unpack(raw.Value)
	if err != nil {
		return Result[R]{}, fmt.Errorf("%w: %w", rsm.ErrOutcomeUnknown, err)
	}
	return Result[R]{raw.Index, value}, nil
}
