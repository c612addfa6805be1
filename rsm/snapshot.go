package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
)

// capture is a snapshot that is being written, or has been.
type capture struct {
	stop context.CancelFunc
	done chan struct{}
}

// cancel returns when the FSM's view is no longer in use.
func (c capture) cancel() {
	if c.done != nil {
		c.stop()
		<-c.done
	}
}

// captureBackoff is the longest pause after a failed snapshot, in failure timeouts.
// Each attempt at a disk that lacks room fills it for a moment, and a write to the
// log in that moment would stop the node.
const captureBackoff = 128

// captureRetry holds off the snapshots that nobody has asked for, after one has failed.
type captureRetry struct {
	backoff
	notBefore time.Time
}

var errPostponed = errors.New("the snapshot is postponed, as the last one failed")

// postpones reports whether to turn down the replica's order for a snapshot.
func (l *loop) postpones() bool {
	for _, c := range l.calls {
		if c.kind == log.Capture || c.kind == log.Compact {
			return false
		}
	}
	return time.Now().Before(l.captureRetry.notBefore)
}

// capture takes a view of the FSM, and writes it out while commands go on. Only a
// panic stops the node: the log and the last snapshot still hold everything.
func (l *loop) capture(order log.Snapshot) capture {
	if !l.machine.state.lock("Snapshot", l.life.Done()) {
		return capture{}
	}
	var image *execute.Image
	err := l.machine.marks.method.guard(func() string { return "in Snapshot" }, func() (err error) { image, err = l.machine.Image(); return err })
	if panicked(err) { // before the next read or command finds the FSM as the panic has left it
		l.machine.refusal = stopped(err)
		l.stop(err)
	}
	l.machine.state.unlock()
	if err == nil && l.cfg.TolerateDivergence {
		image.ForgetAudit()
	}

	ctx, stop := context.WithCancel(l.life)
	c := capture{stop, make(chan struct{})}
	l.workers.Go(func() {
		defer stop()
		taken := order
		if err == nil {
			taken, err = l.writeImage(ctx, image, order)
		}
		calledOff := ctx.Err() != nil || errors.Is(err, execute.ErrAhead)
		close(c.done)
		if panicked(err) {
			l.stop(err)
			return
		}
		l.report(func() {
			if !calledOff {
				l.noteCapture(err)
			}
			l.replica.Captured(taken, err)
		})
	})
	return c
}

func (l *loop) noteCapture(err error) {
	r := &l.captureRetry
	switch {
	case err != nil:
		r.notBefore = time.Now().Add(r.next())
		l.cfg.Logger.Error("a snapshot failed, so the log goes on growing", "error", err)
	case r.pause > 0:
		r.reset()
		r.notBefore = time.Time{}
		l.cfg.Logger.Info("snapshots work again")
	}
}

// writeImage calls the view's WriteTo even if there is no file to write to, since
// that is where an FSM lets go of its view.
func (l *loop) writeImage(ctx context.Context, image *execute.Image, order log.Snapshot) (log.Snapshot, error) {
	file, done, err := l.createSnapshot(ctx, order)
	defer done()
	w := &interruptible{ctx: ctx, w: l.paced(ctx, file), failed: err}
	if err == nil {
		defer file.Abort()
	}
	l.machine.writing.Store(true)
	err = l.machine.marks.view.guard(func() string { return "while writing a snapshot" }, func() error { return image.Write(w) })
	l.machine.writing.Store(false)
	if err == nil {
		var taken log.Snapshot
		if taken, w.failed = file.Commit(); w.failed == nil {
			return taken, nil
		}
	}
	if w.failed != nil && !panicked(err) {
		err = fmt.Errorf("write a snapshot: %w", w.failed)
	}
	return order, err
}

// interruptible is a reader or a writer that fails once its context has ended,
// which is how a long Restore or WriteTo is called off.
type interruptible struct {
	ctx    context.Context
	r      io.Reader
	w      io.Writer
	failed error // of w
}

func (i *interruptible) Read(p []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.r.Read(p)
}

func (i *interruptible) Write(p []byte) (n int, err error) {
	if err := errors.Join(i.failed, i.ctx.Err()); err != nil {
		return 0, err
	}
	n, i.failed = i.w.Write(p)
	return n, i.failed
}
