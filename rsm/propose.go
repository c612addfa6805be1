package rsm

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync/atomic"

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
	r, reused := n.requests.Get().(*request)
	if !reused {
		r = &request{done: make(chan struct{}, 1)}
	}
	r.cmd = cmd
	first, err := n.waiting.enter(r, n.cfg.MaxWaiting)
	if err != nil {
		return nil, notApplied(err)
	}
	if first {
		n.inbox.poke()
	}
	if !r.await(ctx) {
		// r is not reused: the applier may yet write to it.
		if n.waiting.leave(r) {
			return nil, notApplied(n.whyLate(ctx))
		}
		return nil, fmt.Errorf("%w: %w", ErrOutcomeUnknown, n.whyLate(ctx))
	}
	n.woke()
	result, err := r.result, r.err
	r.result, r.err = nil, nil
	r.ended.Store(false)
	n.requests.Put(r)
	return result, err
}

func notApplied(cause error) error { return fmt.Errorf("%w: %w", ErrNotApplied, cause) }

// request is one call of Propose. Requests are linked in their order: first in
// the waiting room, then within their bundle.
type request struct {
	cmd        log.Command
	prev, next *request
	waiting    bool
	result     []byte
	err        error
	done       chan struct{}
	ended      atomic.Bool // by whoever comes first: its answer, or its caller giving up
}

// await reports whether r was finished before ctx ended.
func (r *request) await(ctx context.Context) bool {
	ended := ctx.Done()
	if ended == nil {
		<-r.done // much cheaper than a select
		return true
	}
	select {
	case <-r.done:
		return true
	case <-ended:
		if r.ended.CompareAndSwap(false, true) {
			return false
		}
		<-r.done
		return true
	}
}
