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
		select {
		case <-l.closing:
		default:
			return
		}
		l.leaveBy = time.Now().Add(2 * l.cfg.FailureTimeout)
		l.replica.Leave()
		l.publish()
	}
	busy := len(l.proposed)+len(l.calls) > 0 || l.waiting.owed.Load()+l.machine.groups.Load() > 0 || l.commandsWait() || !l.readers.empty()
	if (!busy && !l.replica.Leaving()) || l.reporter.last.Spare < 0 || time.Now().After(l.leaveBy) {
		l.fail(errLeft)
	}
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
	close(l.writes)
	l.workers.Wait()
	for _, j := range l.jobs.take(nil) {
		l.finish(&j, unknown)
	}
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
