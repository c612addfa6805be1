package transport

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

// link keeps one outgoing lane to one peer connected, and writes its queue.
type link struct {
	t    *Transport
	peer *peer
	lane lane

	// unflushed says that something has been queued since the last flush.
	unflushed atomic.Bool
	// wake is for the writer. A token in redial skips the next pause.
	wake, redial chan struct{}
	// failing holds from a failed dial until one succeeds.
	failing atomic.Bool
	// probing says that a probe is to be written.
	probing atomic.Bool

	// search lasts until a dial succeeds. Only the link's goroutine uses it.
	search *search

	// writing guards out, which is nil without a connection. It comes before mu.
	writing sync.Mutex
	out     *outlet

	mu    sync.Mutex
	queue queue
	// unreachable holds from a failed dial until there is reason for another.
	unreachable bool
}

func newLink(t *Transport, p *peer, l lane) *link {
	return &link{
		t: t, peer: p, lane: l, queue: queue{limits: l.limits()},
		wake: make(chan struct{}, 1), redial: make(chan struct{}, 1),
	}
}

func (l *link) send(m *log.Message) {
	if len(m.Data) > l.lane.limits().data || len(m.Body) > maxHead {
		l.reportOversized(m)
		return
	}
	l.peer.use()
	l.mu.Lock()
	queued := !l.unreachable && l.queue.push(m)
	l.mu.Unlock()
	if queued {
		l.unflushed.Store(true)
	}
}

// hurry acts on a sign that the peer is up. Messages are queued from now on, so
// the reply to its first message is not lost.
func (l *link) hurry() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unreachable = false
	signal(l.redial)
}

// run dials until the peer is dropped. A connection that ends young counts as
// a failure, so that two nodes that keep closing it do not spin.
func (l *link) run() {
	times := l.t.timing
	pause := times.firstPause
	for l.awaitNeed() {
		began := time.Now()
		if l.attempt() >= times.settled {
			pause = times.firstPause
			continue
		}
		var due <-chan time.Time
		if l.polls() {
			due = time.After(min(pause-rand.N(pause/2), max(times.redial-time.Since(began), times.firstPause)))
		}
		select {
		case <-due:
		case <-l.redial:
		case <-l.peer.ctx.Done():
		}
		pause = min(2*pause, times.lastPause)
	}
}

// polls reports whether the lane dials again by itself. While a peer is down, its
// urgent lane looks out for it on behalf of all.
func (l *link) polls() bool {
	return l.lane == laneUrgent || l.peer.guest.Load() || !l.peer.out[laneUrgent].failing.Load()
}

// keen reports whether to dial again while earlier dials are pending.
func (l *link) keen() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.polls() && l.needed()
}

// needed reports whether the lane should be connected. The caller holds l.mu.
func (l *link) needed() bool {
	return len(l.queue.messages) > 0 || !l.peer.guest.Load() || l.t.carries(l.lane) && l.t.carrier.Wants(l.peer.id, bridge.Lane(l.lane))
}

// awaitNeed opens the queue and reports whether to dial. A guest is dialled only
// when there is something to send.
func (l *link) awaitNeed() bool {
	for l.peer.ctx.Err() == nil {
		l.mu.Lock()
		l.unreachable = false
		select {
		case <-l.redial:
		default:
		}
		needed := l.needed()
		l.mu.Unlock()
		if needed {
			return true
		}
		select {
		case <-l.wake:
		case <-l.redial:
		case <-l.peer.ctx.Done():
		}
	}
	return false
}

// attempt dials once, and returns for how long the connection lasted.
func (l *link) attempt() time.Duration {
	if l.search == nil {
		l.search = &search{t: l.t, peer: l.peer, lane: l.lane, again: l.redial, keen: l.keen, missed: l.missed}
	}
	line, err := l.search.run(l.peer.ctx)
	if err != nil {
		l.failed(err)
		return 0
	}
	l.search = nil
	defer line.release()
	l.connected(line.addr)
	err = l.carry(line)
	if line.ctx.Err() != nil {
		return time.Since(line.since)
	}
	line.end(err)
	l.peer.doubt() // what broke this lane may have left the others open but dead
	switch {
	case errors.Is(err, errStalled):
		l.report(slog.LevelWarn, "dropped a stalled connection", "addr", line.addr, "lane", l.lane.String())
	case l.lane == laneUrgent:
		l.report(slog.LevelInfo, "lost the connection to a peer", "addr", line.addr, "err", err)
	}
	return time.Since(line.since)
}

// failed discards the queue, unless the next dial is already called for. The
// lanes of a peer fail alike, so the urgent one reports for all.
func (l *link) failed(err error) {
	l.failing.Store(true)
	l.mu.Lock()
	hopeless := len(l.redial) == 0
	if hopeless {
		l.unreachable = true
		l.queue.take(nil)
	}
	l.mu.Unlock()
	if hopeless && l.t.carries(l.lane) && l.peer.ctx.Err() == nil {
		l.t.carrier.Unreachable(l.peer.id, bridge.Lane(l.lane))
	}
	switch {
	case l.lane != laneUrgent || l.peer.ctx.Err() != nil:
	case IsRefusal(err):
		l.report(slog.LevelWarn, "the handshake with a peer was refused", "err", err)
		l.peer.refused.Store(true)
		l.t.cfg.Refused(l.peer.id, err)
	default:
		l.report(slog.LevelInfo, "cannot reach a peer", "err", err)
	}
}

// missed is failed for a search that goes on.
func (l *link) missed(err error) {
	if l.failed(err); l.polls() {
		l.reopen()
	}
}

func (l *link) reopen() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unreachable = false
}

func (l *link) connected(addr string) {
	l.reopen()
	wasFailing := l.failing.Swap(false)
	switch l.lane {
	case laneUrgent:
		if wasFailing {
			l.peer.out[laneBulk].hurry()
			l.peer.out[lanePacket].hurry()
		}
		l.report(slog.LevelInfo, "connected to a peer", "addr", addr)
		if l.peer.refused.Swap(false) {
			l.t.cfg.Refused(l.peer.id, nil)
		}
	case lanePacket:
		l.t.announce(l.peer)
	}
}

func (l *link) reportOversized(m *log.Message) {
	l.report(slog.LevelError, "dropped a message that is too large for a frame",
		"lane", l.lane.String(), "kind", int(m.Kind), "body", len(m.Body), "data", len(m.Data))
}

func (l *link) report(level slog.Level, msg string, args ...any) {
	l.t.reports.log(level, msg, l.peer.id, append([]any{"peer", l.peer.id}, args...)...)
}
