package rsm

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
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
	callFSM(func() { err = f() })
	return err
}

type panicError struct {
	text  string
	cause error // the value of the panic, if that is an error
}

func (p *panicError) Error() string { return p.text }
func (p *panicError) Unwrap() error { return p.cause }

// Go gives a goroutine no identity. So every callback is made through one of these
// two functions, and a call that is about to wait looks for them on its own stack.
// That costs nothing until then. It cannot tell which node made the callback.

//go:noinline
func callFSM(f func()) { f() }

//go:noinline
func callReader(f func()) { f() }

var fsmFrame, readerFrame = frameOf(callFSM), frameOf(callReader)

// frameOf returns the return address that call leaves on the stack.
func frameOf(call func(func())) uintptr {
	var pc [1]uintptr
	call(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}

// insideCallback reports which kinds of callback the calling goroutine is in.
func insideCallback() (fsm, reader bool) {
	var pcs [64]uintptr
	for skip, n := 0, len(pcs); n == len(pcs); skip += n {
		n = runtime.Callers(skip, pcs[:])
		fsm, reader = fsm || slices.Contains(pcs[:n], fsmFrame), reader || slices.Contains(pcs[:n], readerFrame)
	}
	return fsm, reader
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
