package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

var (
	errSilent  = errors.New("no handshake in time")
	errCrowded = errors.New("too many connections are waiting for a handshake")
)

// accept outlasts errors, as running out of descriptors is usually temporary.
func (t *Transport) accept() {
	pause := t.timing.firstPause
	for {
		conn, err := t.listener.Accept()
		if err == nil {
			pause = t.timing.firstPause
			t.lobby.enter(conn)
			t.running.Go(func() { t.welcome(conn) })
			continue
		}
		if t.ctx.Err() != nil {
			return
		}
		t.reports.log(slog.LevelError, "cannot accept connections", "", "err", err)
		if errors.Is(err, net.ErrClosed) || !sleep(t.ctx, pause) {
			return
		}
		pause = min(2*pause, t.timing.lastPause)
	}
}

// welcome serves an inbound connection from its first byte to its end.
func (t *Transport) welcome(conn net.Conn) {
	defer bind(t.ctx, conn)()
	h, err := t.readHello(conn)
	if err != nil {
		t.reportFailure(conn, t.lobby.leave(conn, err))
		return
	}
	p, objection := t.admit(&h)
	var handler Handler
	if objection == nil && h.Lane == laneStream {
		if handler, objection = t.admitStream(h.Service); objection == nil {
			defer func() { <-t.streams }()
		}
	}
	err = t.lobby.leave(conn, t.reply(conn, &h, objection))
	switch {
	case errors.Is(objection, errNoService):
		// A node's services start after its port opens, so this is routine.
		t.reports.log(slog.LevelDebug, "refused a stream", h.From, "peer", h.From, "err", err)
	case err != nil:
		t.reportFailure(conn, err)
	case h.Lane == laneStream:
		defer bind(p.ctx, conn)()
		handler.Stream(h.sender(), conn)
	default:
		t.serveLane(p, conn, &h)
	}
}

func (t *Transport) readHello(conn net.Conn) (hello, error) {
	if err := conn.SetDeadline(time.Now().Add(t.timing.handshake)); err != nil {
		return hello{}, err
	}
	return readOpening[hello](conn)
}

// admit returns the peer that sent h, or the reason to refuse it.
func (t *Transport) admit(h *hello) (*peer, error) {
	if err := t.checkHello(h); err != nil {
		return nil, err
	}
	if h.From == t.self.ID {
		return nil, fmt.Errorf("both nodes have the ID %q", h.From)
	}
	peers := *t.peers.Load()
	if p := peers[h.From]; p != nil {
		return p, nil
	}
	members := append(slices.Collect(maps.Keys(peers)), t.self.ID)
	slices.Sort(members)
	return nil, fmt.Errorf("%q is not a member; the members are %q", h.From, members)
}

// reportFailure logs a failed inbound handshake. Each cause is limited apart,
// so that a health checker does not hide a misconfigured node.
func (t *Transport) reportFailure(conn net.Conn, err error) {
	if t.ctx.Err() != nil {
		return
	}
	level, msg, subject := slog.LevelWarn, "closed an inbound connection", ""
	switch {
	case isRefusal(err):
		msg, subject = "the handshake of an inbound connection was refused", err.Error()
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSilent
		subject = err.Error()
	case errors.Is(err, errForeign), errors.Is(err, errCrowded):
		subject = err.Error()
	case errors.Is(err, errBadFrame):
		subject = errBadFrame.Error()
	default:
		level, msg = slog.LevelDebug, "an inbound connection ended during its handshake"
	}
	t.reports.log(level, msg, subject, "remote", conn.RemoteAddr().String(), "err", err)
}

// lobby holds the connections whose handshake is not over. When it is full the
// oldest makes way: a peer needs a round trip, so idlers cannot keep it out.
type lobby struct {
	mu      sync.Mutex
	waiting []net.Conn
}

func (l *lobby) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == maxHandshakes {
		_ = l.waiting[0].Close()
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
	l.waiting = append(l.waiting, conn)
}

// leave returns the handshake's outcome, or errCrowded if conn had to make way.
func (l *lobby) leave(conn net.Conn, outcome error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.Index(l.waiting, conn)
	if i < 0 {
		return errCrowded
	}
	l.waiting = slices.Delete(l.waiting, i, i+1)
	return outcome
}
