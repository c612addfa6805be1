package transport

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
)

// link keeps one outgoing lane to one peer connected, and writes its queue.
type link struct {
	t    *Transport
	peer *peer
	lane lane

	// unflushed says that the writer has not been woken for all that is queued.
	unflushed atomic.Bool
	// wake is for the writer. A token in redial skips the next pause.
	wake, redial chan struct{}
	// wasRefused belongs to run.
	wasRefused bool

	mu    sync.Mutex
	queue queue
	// unreachable holds from a failed dial until there is reason for another.
	unreachable bool
	// abort ends the current dial, or the connection that it made.
	abort context.CancelFunc
	// connecting is when the pending TCP connect began, or zero.
	connecting time.Time
}

func newLink(t *Transport, p *peer, l lane) *link {
	return &link{
		t: t, peer: p, lane: l, queue: queue{limits: l.limits()}, abort: func() {},
		wake: make(chan struct{}, 1), redial: make(chan struct{}, 1),
	}
}

func (l *link) send(m *log.Message) {
	if len(m.Data) > l.lane.limits().data || len(m.Body) > maxHead {
		l.reportOversized(m)
		return
	}
	l.mu.Lock()
	queued := !l.unreachable && l.queue.push(m)
	l.mu.Unlock()
	if queued {
		l.unflushed.Store(true)
	}
}

func (l *link) flush() {
	if l.unflushed.Swap(false) {
		signal(l.wake)
	}
}

// hurry acts on a sign that the peer is up. Messages are queued from now on, so
// the reply to its first message is not lost.
func (l *link) hurry() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unreachable = false
	signal(l.redial)
	// A connect begun during a partition would wait for TCP's next retry.
	if !l.connecting.IsZero() && time.Since(l.connecting) > l.t.timing.staleDial {
		l.abort()
	}
}

// restart drops the connection and dials again at once.
func (l *link) restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unreachable = false
	signal(l.redial)
	l.abort()
}

// run dials until the peer is removed. A connection that ends young counts as
// a failure, or two processes with one ID would displace each other in a spin.
func (l *link) run() {
	times := l.t.timing
	pause := times.firstPause
	for l.peer.ctx.Err() == nil {
		if l.attempt() >= times.settled {
			pause = times.firstPause
			continue
		}
		select {
		case <-time.After(pause - rand.N(pause/2)):
		case <-l.redial:
		case <-l.peer.ctx.Done():
		}
		pause = min(2*pause, times.lastPause)
	}
}

// attempt dials once, and returns for how long the connection lasted.
func (l *link) attempt() time.Duration {
	ctx, abort := context.WithCancel(l.peer.ctx)
	defer abort()
	conn, err := l.connect(ctx, abort)
	if err != nil {
		l.failed(ctx, err)
		return 0
	}
	defer bind(ctx, conn)()
	h, err := l.t.introduce(conn, l.peer.id, l.lane, 0)
	if err != nil {
		l.failed(ctx, err)
		return 0
	}
	l.connected()
	since := time.Now()
	err = l.carry(ctx, conn, h.Cluster)
	switch {
	case ctx.Err() != nil:
	case errors.Is(err, errStalled):
		l.report(slog.LevelWarn, "dropped a stalled connection", "lane", l.lane.String())
	case l.lane == laneUrgent:
		l.report(slog.LevelInfo, "lost the connection to a peer", "err", err)
	}
	return time.Since(since)
}

func (l *link) connect(ctx context.Context, abort context.CancelFunc) (net.Conn, error) {
	l.mu.Lock()
	l.unreachable, l.abort, l.connecting = false, abort, time.Now()
	select {
	case <-l.redial:
	default:
	}
	l.mu.Unlock()

	conn, err := l.t.dial(ctx, l.peer)

	l.mu.Lock()
	l.connecting = time.Time{}
	l.mu.Unlock()
	return conn, err
}

func (t *Transport) dial(ctx context.Context, p *peer) (net.Conn, error) {
	dialer := net.Dialer{Timeout: t.timing.handshake}
	return dialer.DialContext(ctx, "tcp", p.address())
}

// failed discards the queue, unless the next dial is already called for. The
// lanes of a peer fail alike, so the urgent one reports for all.
func (l *link) failed(ctx context.Context, err error) {
	l.mu.Lock()
	if len(l.redial) == 0 {
		l.unreachable = true
		l.queue.take(nil)
	}
	l.mu.Unlock()
	switch {
	case l.lane != laneUrgent || ctx.Err() != nil:
	case isRefusal(err):
		l.report(slog.LevelWarn, "the handshake with a peer was refused", "err", err)
		l.wasRefused = true
		l.t.refused(l.peer.id, err)
	default:
		l.report(slog.LevelInfo, "cannot reach a peer", "err", err)
	}
}

func (l *link) connected() {
	switch l.lane {
	case laneUrgent:
		l.report(slog.LevelInfo, "connected to a peer")
		if l.wasRefused {
			l.wasRefused = false
			l.t.refused(l.peer.id, nil)
		}
	case lanePacket:
		l.t.announce(l.peer.id)
	}
}

// carry writes the queue to conn until it breaks, and returns why it did. The
// cluster in told is the one that the handshake named.
func (l *link) carry(ctx context.Context, conn net.Conn, told log.ClusterID) error {
	w := &frameWriter{conn: conn}
	ctx, fail := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		fail(awaitReceipts(conn, &w.offered, l.t.timing.stall))
		_ = conn.Close()
	})
	fail(l.drain(ctx, w, told))
	_ = conn.Close()
	watcher.Wait()
	return context.Cause(ctx)
}

func (l *link) drain(ctx context.Context, w *frameWriter, told log.ClusterID) error {
	var messages []log.Message
	for ctx.Err() == nil {
		l.mu.Lock()
		messages = l.queue.take(messages)
		l.mu.Unlock()
		// Read after the take, the cluster is no older than any of the messages.
		if cluster := l.t.clusterID(); cluster != told {
			w.addNotice(cluster)
			told = cluster
		}
		if err := l.write(w, messages); err != nil {
			return err
		}
		select {
		case <-l.wake:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// write zeroes the messages as it goes, so that their Data can be collected.
func (l *link) write(w *frameWriter, messages []log.Message) error {
	for i := range messages {
		if !w.add(&messages[i]) {
			l.reportOversized(&messages[i])
		}
		messages[i] = log.Message{}
		if w.full() {
			if err := w.flush(); err != nil {
				return err
			}
		}
	}
	return w.flush()
}

func (l *link) reportOversized(m *log.Message) {
	l.report(slog.LevelError, "dropped a message that is too large for a frame",
		"lane", l.lane.String(), "kind", int(m.Kind), "body", len(m.Body), "data", len(m.Data))
}

func (l *link) report(level slog.Level, msg string, args ...any) {
	l.t.reports.log(level, msg, l.peer.id, append([]any{"peer", l.peer.id, "addr", l.peer.address()}, args...)...)
}
