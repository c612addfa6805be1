package log

import "errors"

// Reasons for a replica to stop, or to turn down a [Request].
var (
	// ErrRemoved means that the cluster has removed or replaced this member.
	ErrRemoved = errors.New("removed from the cluster")
	// ErrRolledBack means that the cluster has gone on without this store, whose
	// votes cannot be trusted. Unless the error also matches [ErrRestart], its
	// decisions cannot be either, and it must not be used again.
	ErrRolledBack = errors.New("the data directory has gone back in time")
	// ErrRestart means that a new replica on the same store can go on where this
	// one cannot, if need be as a replacement for its own member.
	ErrRestart = errors.New("the replica must start anew")
	// ErrDuplicate means that another node runs under this one's ID.
	ErrDuplicate = errors.New("the ID is taken")
	// ErrDiverged means that a majority's state machines differ from this one.
	ErrDiverged = errors.New("the state machine has diverged")
	// ErrRefused means that a request changed nothing, for the reason given.
	ErrRefused = errors.New("refused")
)
