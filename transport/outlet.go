package transport

import (
	"context"
	"sync"

	"github.com/heardof/heardof/log"
)

// outlet is the writing end of a link's connection. Two parties write to it, one
// at a time: the link's goroutine, which may block, and Flush, which may not.
type outlet struct {
	frameWriter
	// tryWrite returns how much the socket took without waiting. It is nil where
	// there is no such call.
	tryWrite func([]byte) int
	// told is the cluster that the other side last heard from this one.
	told log.ClusterID
	// spare is the memory that the queue goes on in.
	spare []log.Message
	// feed is nil unless a carrier fills the lane.
	feed *feed
}

func (l *link) flush() {
	if l.unflushed.Load() && l.unflushed.Swap(false) && !l.writeNow() {
		signal(l.wake)
	}
}

// writeNow saves waking the link's goroutine, and reports whether it has left
// nothing for it to do. That includes errors, which it will meet in its turn.
func (l *link) writeNow() bool {
	if !l.writing.TryLock() {
		return false
	}
	defer l.writing.Unlock()
	out := l.out
	if out == nil || out.tryWrite == nil || len(out.buf) > 0 {
		return false
	}
	if out.feed != nil {
		return out.feed.writeNow(out)
	}
	l.mu.Lock()
	if !l.queue.short() {
		l.mu.Unlock()
		return false
	}
	out.spare = l.queue.take(out.spare)
	l.mu.Unlock()

	out.copyAll = true
	l.tellCluster(out)
	for i := range out.spare {
		l.add(out, &out.spare[i])
	}
	out.copyAll = false
	return len(out.buf) == 0 || out.attempt(out.tryWrite)
}

// carry writes the queue to line until it breaks, and returns why it did.
func (l *link) carry(line *line) error {
	conn := line.conn
	out := &outlet{frameWriter: frameWriter{conn: conn}, tryWrite: nonBlockingWrite(conn, l.beats()), told: line.told}
	ctx, fail := context.WithCancelCause(line.ctx)
	if l.t.carries(l.lane) {
		defer l.openFeed(ctx, fail, out, conn)()
	}
	var watcher sync.WaitGroup
	watcher.Go(func() {
		fail(awaitReceipts(conn, &out.offered, l.t.timing.stall, func(read uint64) {
			line.receipts.Add(1)
			if out.feed != nil {
				out.feed.receipt(read)
			}
		}))
		_ = conn.Close()
	})

	l.writing.Lock()
	l.out = out
	for ctx.Err() == nil {
		if err := l.writeQueue(out); err != nil {
			fail(err)
			break
		}
		l.writing.Unlock()
		select {
		case <-l.wake:
			if out.feed != nil {
				out.feed.yield()
			}
		case <-ctx.Done():
		}
		l.writing.Lock()
	}
	l.out = nil
	l.writing.Unlock()

	_ = conn.Close()
	watcher.Wait()
	return context.Cause(ctx)
}

// writeQueue writes what writeNow left over, and then the queue.
func (l *link) writeQueue(out *outlet) error {
	if err := out.flush(); err != nil {
		return err
	}
	l.mu.Lock()
	out.spare = l.queue.take(out.spare)
	l.mu.Unlock()

	l.tellCluster(out)
	if out.feed != nil {
		return out.feed.drain(&out.frameWriter)
	}
	for i := range out.spare {
		if l.add(out, &out.spare[i]); out.full() {
			if err := out.flush(); err != nil {
				return err
			}
		}
	}
	return out.flush()
}

// probe has the lane write something, so that it earns a receipt or stalls. A
// notice serves, as every release reads one and delivers nothing.
func (l *link) probe() {
	l.probing.Store(true)
	signal(l.wake)
}

// tellCluster follows the take, so the cluster is no older than any message.
func (l *link) tellCluster(out *outlet) {
	probing := l.probing.Load() && l.probing.Swap(false)
	if own, current := l.t.claimTo(l.peer); current && (probing || own.Cluster != out.told) {
		out.addNotice(own.Cluster)
		out.told = own.Cluster
	}
}

// add zeroes *m, so that its Data can be collected.
func (l *link) add(out *outlet, m *log.Message) {
	if !out.add(m) {
		l.reportOversized(m)
	}
	*m = log.Message{}
}
