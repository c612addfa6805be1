package rsm

import (
	"fmt"
	"time"

	"github.com/heardof/heardof/log"
)

// The shortest RemoveAfter is the greater of these two. A node that is back can take 11 s
// to be heard, as the transport first gives up its old connections, and then its restart
// itself must fit in.
const (
	minRemoveAfter    = 30 * time.Second
	minRemoveTimeouts = 20
)

func (c *Config) checkRemoval() error {
	switch least := max(minRemoveAfter, minRemoveTimeouts*c.FailureTimeout); {
	case c.RemoveAfter != 0 && c.RemoveAfter < least:
		return fmt.Errorf("RemoveAfter is %v, but must be zero for off or at least %v, or a member that restarts could be removed", c.RemoveAfter, least)
	case c.MinVoters < 0 || c.MinVoters > log.MaxMembers:
		return fmt.Errorf("MinVoters is %d, but must be from 1 to %d", c.MinVoters, log.MaxMembers)
	}
	return nil
}

// removeTicks is RemoveAfter in ticks, rounded up.
func (c *Config) removeTicks() uint64 {
	if c.RemoveAfter == 0 {
		return 0
	}
	return uint64((c.RemoveAfter-1)/(c.FailureTimeout/log.SuspectTicks)) + 1
}

// reportRemoval logs and counts what the replica has done about dead members since the last status.
func (l *loop) reportRemoval(is log.RemovalStatus) {
	was, logger := l.reporter.removal, l.cfg.Logger
	l.reporter.removal = is
	l.counts.Removals, l.counts.RemovalsHeld = l.past.Removals+is.Removals, l.past.RemovalsHeld+is.Holds
	if is.Removals > was.Removals {
		logger.Warn("removed a dead member", "member", is.Last)
	}
	if is.Pending != "" && is.Pending != was.Pending {
		logger.Warn("a member is away, and will be removed unless it returns", "member", is.Pending, "after", l.cfg.RemoveAfter)
	}
	if is.Hold != "" && is.Holds > was.Holds {
		logger.Warn("a silent member is not removed", "why", is.Hold)
	}
}
