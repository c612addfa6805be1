package rsm

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// leave ends the loop after Close, once the cluster and this node's callers
// lose nothing by it or there is no use in waiting.
func (l *loop) leave() {
	if l.leaveBy.IsZero() {
		if !l.leaving.Load() {
			return
		}
		if l.asleep && !l.busy() { // its peers elect another as soon as they hear that it is gone
			l.fail(errLeft)
			return
		}
		l.leaveBy = time.Now().Add(2 * l.cfg.FailureTimeout)
		l.replica.Leave()
		l.publish()
	}
	if (!l.busy() && !l.replica.Leaving()) || l.reporter.last.Spare < 0 || time.Now().After(l.leaveBy) {
		l.fail(errLeft)
	}
}

// busy reports whether any caller waits.
func (l *loop) busy() bool {
	return len(l.proposed)+len(l.calls) > 0 || l.waiting.owed.Load()+l.machine.groups.Load() > 0 || l.commandsWait() || !l.readers.empty()
}

// shutDown answers the callers and stops the workers.
func (l *loop) shutDown(cause error) {
	if !l.survives(cause) {
		l.stop(cause)
	}
	l.leadership.hold(0)
	unknown := l.unknown()
	for _, b := range l.proposed {
		l.finishBundle(b, unknown)
	}
	l.uncommitted.release()
	cut := answer{err: unknown}
	if errors.Is(cause, ErrRemoved) {
		cut.removed, cut.members = true, l.reporter.last.Members
	}
	for _, c := range l.calls {
		c.done <- cut
	}
	for _, g := range l.reading {
		l.machine.admit(g, errReadAgain)
	}
	if !l.writingAt.IsZero() {
		err := <-l.written
		if l.closeErr = err; err == nil {
			l.replica.Written()
		}
	}
	if cause == nil && l.closeErr == nil {
		l.closeErr = l.storeDecisions()
	}
	l.restWorkers()
	l.workers.Wait()
	l.incoming.Abort()
}

// storeDecisions writes the decisions that were waiting for company, so that
// the next start finds the FSM where this one left it.
func (l *loop) storeDecisions() error {
	l.replica.Close()
	if w := l.replica.Flush().Write; w != nil {
		return l.store.Write(w)
	}
	return nil
}

// unknown is the error for the calls that the end of the loop has cut short.
func (l *loop) unknown() error {
	cause := context.Cause(l.life)
	switch {
	case errors.Is(cause, errLeft):
		cause = ErrClosed
	case l.survives(cause):
		cause = errors.New(cause.Error()) // the node goes on, so it must not match a reason to stop
	default:
		cause = stopped(cause)
	}
	return fmt.Errorf("%w: %w", ErrOutcomeUnknown, cause)
}
