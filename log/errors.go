package log

import "errors"

// Reasons for a replica to stop, or to turn down a [Request].
var (
	// ErrRemoved means that the cluster has removed or replaced this member.
	ErrRemoved = errors.New("removed from the cluster")
	// ErrRolledBack means that a peer has heard of writes that the store no
	// longer holds. Its votes cannot be trusted, and it must not be used again.
	ErrRolledBack = errors.New("the data directory has gone back in time")
	// ErrDiverged means that a majority's state machines differ from this one.
	ErrDiverged = errors.New("the state machine has diverged")
	// ErrRefused means that a request changed nothing, for the reason given.
	ErrRefused = errors.New("refused")
)
