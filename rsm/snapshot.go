package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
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

// capture takes a view of the FSM, and writes it out while commands go on.
func (l *loop) capture(order log.Snapshot) capture {
	var image *execute.Image
	l.machine.state.Lock()
	err := guard(func() string { return "in Snapshot" }, func() (err error) { image, err = l.machine.Image(); return err })
	l.machine.state.Unlock()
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
		close(c.done)
		if p := (*panicError)(nil); errors.As(err, &p) {
			l.abort(err)
		} else if err != nil && ctx.Err() == nil && !errors.Is(err, execute.ErrAhead) {
			l.cfg.Logger.Error("a snapshot failed, so the log goes on growing", "error", err)
		}
		l.report(func() { l.replica.Captured(taken, err) })
	})
	return c
}

// writeImage stops the node if the disk is at fault, as it does for any write.
// An error of the FSM's costs only this snapshot.
func (l *loop) writeImage(ctx context.Context, image *execute.Image, order log.Snapshot) (log.Snapshot, error) {
	file, err := l.store.CreateSnapshot(order.Slot, order.Ledger)
	w := &interruptible{ctx: ctx, w: file, failed: err}
	if err == nil {
		defer file.Abort()
	}
	err = guard(func() string { return "while writing a snapshot" }, func() error { return image.Write(w) })
	if err == nil {
		var taken log.Snapshot
		if taken, w.failed = file.Commit(); w.failed == nil {
			return taken, nil
		}
	}
	if w.failed != nil {
		err = fmt.Errorf("write a snapshot: %w", w.failed)
		l.abort(err)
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

// load reads what the replica wants to send to a peer.
func (l *loop) load(load *log.Load) {
	asked := *load
	var decisions []log.Batch
	var chunk []byte
	var err error
	if asked.Snapshot == nil {
		decisions, err = l.store.Decisions(asked.From, asked.Slots, asked.Bytes)
	} else {
		chunk, err = readChunk(l.store, asked)
	}
	damaged := errors.Is(err, ErrDamaged)
	if err != nil && !damaged {
		l.abort(fmt.Errorf("read from the store: %w", err))
		return
	}
	l.report(func() {
		if damaged {
			l.reporter.damage(err)
		}
		if asked.Snapshot == nil {
			l.replica.Loaded(asked, decisions, damaged)
		} else {
			l.replica.LoadedChunk(asked, chunk)
		}
	})
}

func readChunk(store storage.Store, load log.Load) ([]byte, error) {
	file, err := store.OpenSnapshot(*load.Snapshot)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	chunk := make([]byte, load.Bytes)
	if n, err := file.ReadAt(chunk, load.Offset); n < len(chunk) {
		return nil, err
	}
	return chunk, nil
}

// fileTask is a snapshot to discard, or else a chunk to write.
type fileTask struct {
	discard *log.Snapshot
	chunk   log.Chunk
}

func (l *loop) keepFiles() {
	incoming := execute.Receiver{Store: l.store}
	defer incoming.Abort()
	l.files.serve(l.life.Done(), func(t *fileTask) {
		if t.discard != nil {
			if err := l.store.RemoveSnapshot(*t.discard); err != nil {
				l.cfg.Logger.Warn("an old snapshot stays until the next start", "error", err)
			}
			return
		}
		c := t.chunk
		intact, err := incoming.Write(c)
		if err != nil {
			l.abort(fmt.Errorf("write a peer's snapshot: %w", err))
		} else if c.Data != nil {
			l.report(func() { l.replica.Stored(c, intact) })
		}
	})
}
