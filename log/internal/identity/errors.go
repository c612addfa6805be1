package identity

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// Reasons for a replica to stop. Package log exports and explains them.
var (
	ErrRemoved    = errors.New("removed from the cluster")
	ErrRolledBack = errors.New("the data directory has gone back in time")
	ErrRestart    = errors.New("the replica must start anew")
	ErrDuplicate  = errors.New("the ID is taken")
	ErrDiverged   = errors.New("the state machine has diverged")
)

// ending returns the error for the directory's fate.
func ending(id *wire.Identity) error {
	switch id.Fate {
	case standing.Sound:
		return fmt.Errorf("node %q was %w %s on request; to add it again, start it as a standby; to join again, start it with an empty directory and "+
			"the address of a member to join, or it may found a second cluster", id.Self.ID, ErrRemoved, members.ClusterOf(id.Founding))
	case standing.Outrun:
		return fmt.Errorf("%s; %w", id.Reason, ErrRestart)
	case standing.Stale:
		return fmt.Errorf("%w: %s; %w", ErrRolledBack, id.Reason, ErrRestart)
	case standing.Displaced:
		return fmt.Errorf("node %q was %w in favour of another data directory; %w", id.Self.ID, ErrRemoved, ErrRestart)
	case standing.Forked:
		return fmt.Errorf("%w: %s", ErrRolledBack, id.Reason)
	case standing.Turned, standing.Duplicate:
		return fmt.Errorf("%w: %s", ErrDuplicate, id.Reason)
	case standing.Diverged:
		return fmt.Errorf("%w: %s", ErrDiverged, id.Reason)
	default:
		return errors.New(id.Reason)
	}
}
