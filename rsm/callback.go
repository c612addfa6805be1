package rsm

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/heardof/heardof/log"
)

// A callback is code of the user's that the node runs: a method of the FSM, or a
// read function. It can panic, take long, or call the node and so wait for itself.

// guard calls the FSM, and turns a panic into an error.
func guard(where func() string, f func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			cause, _ := p.(error)
			err = &panicError{fmt.Sprintf("the FSM panicked %s: %v\n%s", where(), p, debug.Stack()), cause}
		}
	}()
	return f()
}

type panicError struct {
	text  string
	cause error // the value of the panic, if that is an error
}

func (p *panicError) Error() string { return p.text }
func (p *panicError) Unwrap() error { return p.cause }

// panicked reports whether guard has returned err for a panic. It does not unwrap:
// an FSM may return an error that it got from another node, whose FSM has panicked.
func panicked(err error) bool {
	_, is := err.(*panicError) //nolint:errorlint // see above
	return is
}

// callbacks are the marks of one node's callbacks.
type callbacks struct {
	method *mark // of the FSM, which holds the state's lock for writing
	view   *mark // a snapshot's WriteTo, which holds no lock
	reader *mark
}

// guard is the function of that name, with the mark on the stack.
func (m *mark) guard(where func() string, f func() error) error {
	return guard(where, func() (err error) {
		m.call(func() { err = f() })
		return err
	})
}

// insideAt names the callback of this node that a goroutine is in, or returns "".
func (a *applier) insideAt(s stack) string {
	switch {
	case s.has(a.marks.method):
		who, _ := a.state.holder()
		return who
	case s.has(a.marks.reader):
		return "a read function"
	case s.has(a.marks.view):
		return "a snapshot's WriteTo"
	}
	return ""
}

// stallLimit is how long a callback may hold up the node before that is reported.
func (n *Node) stallLimit() time.Duration { return obstacleTimeouts * n.cfg.FailureTimeout }

// warnOfStall logs a callback that holds up all commands and reads.
func (l *loop) warnOfStall() {
	who, stalled := l.machine.state.holder()
	if who != "" && stalled >= l.stallLimit() && time.Since(l.stallLogged) >= remindEvery {
		l.stallLogged = time.Now()
		l.cfg.Logger.Warn("commands and reads are held up; if what holds them has called the node, it is waiting for itself",
			"by", who, "for", stalled.Round(time.Millisecond))
	}
}

// whyLate is explain, and also names a callback that is in the way.
func (n *Node) whyLate(ctx context.Context) error {
	if who, stalled := n.machine.state.holder(); who != "" && stalled >= n.cfg.FailureTimeout/log.SuspectTicks {
		return fmt.Errorf("%s has not returned: %w", who, n.explain(ctx))
	}
	return n.explain(ctx)
}
