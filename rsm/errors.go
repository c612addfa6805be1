package rsm

import "errors"

// Every error from [Node.Propose] matches exactly one of these two under
// errors.Is, and its cause as well.
var (
	// ErrNotApplied means that the command has not been applied and never will
	// be. It is safe to propose it again.
	ErrNotApplied = errors.New("not applied")
	// ErrOutcomeUnknown means that the command may have been applied, or may
	// still be. Proposing it again could apply it twice.
	ErrOutcomeUnknown = errors.New("outcome unknown")
)

// Causes, beside those of a context.
var (
	// ErrClosed means that the node has stopped. [Node.Err] says why.
	ErrClosed = errors.New("the node has stopped")
	// ErrTooLarge means that a command exceeds [Config.MaxCommandBytes].
	ErrTooLarge = errors.New("the command is too large")
	// ErrOverloaded means that [Config.MaxWaiting] calls are waiting already.
	ErrOverloaded = errors.New("too many commands are waiting")
)
