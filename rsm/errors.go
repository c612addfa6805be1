package rsm

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// Every error from [Node.Propose] and [Pending.Wait] matches exactly one of these two under
// errors.Is, and its cause as well.
var (
	// ErrNotApplied means that this call has not applied the command and never
	// will. It is safe to propose it again.
	ErrNotApplied = errors.New("not applied")
	// ErrOutcomeUnknown means that the command may have been applied, or may
	// still be. Proposing it again could apply it twice, unless it has a key.
	ErrOutcomeUnknown = errors.New("outcome unknown")
)

// Causes, beside those of a context.
var (
	// ErrClosed means that the node has stopped. [Node.Err] says why.
	ErrClosed = errors.New("the node has stopped")
	// ErrTooLarge means that a command exceeds [Config.MaxCommandBytes].
	ErrTooLarge = errors.New("the command is too large")
	// ErrOverloaded means that too many calls are waiting already.
	ErrOverloaded = errors.New("too many calls are waiting")
	// ErrResultLost means that the command has been applied, but that this node
	// cannot tell with what result. It comes with [ErrOutcomeUnknown].
	ErrResultLost = execute.ErrResultLost
	// ErrFenced means that a command was not applied, as a term later than its own has begun.
	ErrFenced = term.ErrFenced
	// ErrWitness means that a call needs the state, and this node is a witness.
	ErrWitness = errors.New("this node is a witness and holds no state; use a full member")
	// ErrRefused means that the cluster was left as it was, for the reason given.
	ErrRefused = log.ErrRefused
)

// Reasons for a node to stop by itself, or not to open.
var (
	// ErrRemoved means that the cluster has removed this node.
	ErrRemoved = log.ErrRemoved
	// ErrDuplicate means that another node runs under this one's ID, and that the
	// cluster listens to the other.
	ErrDuplicate = log.ErrDuplicate
	// ErrDiverged means that this node's FSM differs from those of a majority.
	// Its directory does not open again, except with TolerateDivergence.
	ErrDiverged = log.ErrDiverged
	// ErrDamaged means that stored data or a backup is damaged, and could not be repaired.
	ErrDamaged = storage.ErrDamaged
)

// refused makes a reason match ErrRefused. It leaves nil as it is.
func refused(reason error) error {
	if reason == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrRefused, reason)
}
