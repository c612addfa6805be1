package rsm

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/heardof/heardof/log"
)

// Propose replicates a command, applies it, and returns the result of this
// node's FSM. It works on any node, and waits through elections until ctx ends.
// The command is applied at most once, however often it has to be sent again,
// and is durable on a quorum before Propose returns its result.
//
// The caller owns the result, and may reuse cmd as soon as Propose returns, also
// after an error. Every error matches [ErrNotApplied] or [ErrOutcomeUnknown].
func (n *Node) Propose(ctx context.Context, cmd []byte) ([]byte, error) {
	return n.propose(ctx, log.Command{Data: cmd})
}

// ProposeOnce is Propose with an idempotency key, for a caller that may have to
// try again after [ErrOutcomeUnknown]. Only the first command with a key is
// applied. Each later one, on any node and whatever its bytes, applies nothing
// and returns the first one's result. So make keys unique across all clients.
// The key must not be empty.
//
// The cluster remembers the last 262,144 keys, across restarts, snapshots and
// backups, and the newest 32 MiB of their results. A key whose result is gone
// gives [ErrResultLost]. So does, on a node with a [DurableFSM], a key that the
// node applied between its last snapshot and a restart.
func (n *Node) ProposeOnce(ctx context.Context, key string, cmd []byte) ([]byte, error) {
	if key == "" {
		return nil, notApplied(errors.New("the idempotency key is empty"))
	}
	return n.propose(ctx, log.Command{Key: hashKey(key), Data: cmd})
}

func hashKey(key string) log.Key {
	sum := sha256.Sum256([]byte(key))
	sum[0] |= 1 // the zero Key is none
	return log.Key(sum[:])
}

// checkCommand returns why a command is turned away at the door, or nil.
func (n *Node) checkCommand(ctx context.Context, cmd []byte) error {
	if len(cmd) > n.cfg.MaxCommandBytes {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(cmd), n.cfg.MaxCommandBytes)
	}
	return ctx.Err()
}

func (n *Node) propose(ctx context.Context, cmd log.Command) ([]byte, error) {
	if err := n.checkCommand(ctx, cmd.Data); err != nil {
		return nil, notApplied(err)
	}
	p, seat, first, err := n.waiting.enter(cmd, n.cfg.MaxWaiting)
	if err != nil {
		return nil, notApplied(err)
	}
	if first {
		n.inbox.poke()
	}
	var o outcome
	switch {
	case p.await(ctx):
		o = p.outcome(seat)
	case n.waiting.leave(p, seat):
		return nil, notApplied(n.whyLate(ctx))
	default:
		o.err = fmt.Errorf("%w: %w", ErrOutcomeUnknown, n.whyLate(ctx))
	}
	if p.depart() {
		n.woke()
	}
	return o.result, o.err
}

func notApplied(cause error) error { return fmt.Errorf("%w: %w", ErrNotApplied, cause) }
