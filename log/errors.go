package log

import (
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/requests"
)

// Reasons for a replica to stop, or to turn down a [Request].
var (
	// ErrRemoved means that the cluster has removed or replaced this member.
	ErrRemoved = identity.ErrRemoved
	// ErrRolledBack means that the cluster has gone on without this store, whose
	// votes cannot be trusted. Unless the error also matches [ErrRestart], its
	// decisions cannot be either, and it must not be used again.
	ErrRolledBack = identity.ErrRolledBack
	// ErrRestart means that a new replica on the same store can go on where this
	// one cannot, if need be as a replacement for its own member.
	ErrRestart = identity.ErrRestart
	// ErrDuplicate means that another node runs under this one's ID.
	ErrDuplicate = identity.ErrDuplicate
	// ErrDiverged means that a majority's state machines differ from this one.
	ErrDiverged = identity.ErrDiverged
	// ErrRefused means that a request changed nothing, for the reason given.
	ErrRefused = requests.ErrRefused
)
