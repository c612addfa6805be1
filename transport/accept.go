package transport

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
)

var (
	errSilent  = errors.New("no handshake in time")
	errCrowded = errors.New("too many connections are waiting for a handshake")
)

// accept outlasts errors, as running out of descriptors is usually temporary.
func (t *Transport) accept() {
	pause := t.timing.firstPause
	for {
		conn, err := t.cfg.Listener.Accept()
		if err == nil {
			conn, pause = promptlyClosed(conn), t.timing.firstPause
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
func (t *Transport) welcome(socket net.Conn) {
	defer bind(t.ctx, socket)()
	conn, h, err := t.readHello(socket)
	if err != nil {
		if IsRefusal(err) {
			seeOff(socket)
		}
		t.reportFailure(socket, t.lobby.leave(socket, err))
		return
	}
	self := *t.self.Load()
	c := inboundTie(conn, &h)
	objection := t.checkName(conn, h.From)
	if objection == nil {
		objection = t.admit(self, &h, c)
	}
	if errors.Is(objection, errOtherCluster) && h.To == self.Member.ID && checkID(h.From) == nil {
		defer t.cfg.Foreign(h.claim())
	}
	var handler Handler
	if objection == nil && h.Lane == laneStream {
		if handler, objection = t.admitStream(&h); objection == nil {
			defer func() { <-t.streams }()
		}
	}
	err = t.lobby.leave(socket, t.reply(conn, self, &h, objection))
	switch {
	case errors.Is(objection, errNoService):
		// A node's services start after its port opens, so this is routine.
		t.reports.log(slog.LevelDebug, "refused a stream", h.From, "peer", h.From, "err", err)
	case err != nil:
		t.reportFailure(conn, err)
	case h.Lane != laneDiscover:
		t.noteCredential(conn, h.From)
		t.serve(conn, self, &h, c, handler)
	}
}

func inboundTie(conn net.Conn, h *hello) *tie {
	c := &tie{claim: h.claim(), advertised: locate(h.Advertise, conn.RemoteAddr()), lane: h.Lane, inbound: true}
	c.addr = cmp.Or(c.advertised, conn.RemoteAddr().String())
	c.source, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
	return c
}

// serve takes over a lane or stream whose handshake has succeeded.
func (t *Transport) serve(conn net.Conn, self log.Claim, h *hello, c *tie, handler Handler) {
	p, err := t.seat(self, h.From, c)
	if err != nil {
		t.reportFailure(conn, err)
		return
	}
	defer p.detach(c)
	defer bind(c.ctx, conn)()
	if h.Lane == laneStream {
		handler.Stream(h.sender(), conn)
		return
	}
	p.hurry()
	t.serveLane(&inlet{peer: p, tie: c, from: h.sender()}, conn, h.Cluster)
}

// readHello also returns what to speak on in place of socket.
func (t *Transport) readHello(socket net.Conn) (conn net.Conn, h hello, err error) {
	if err := socket.SetDeadline(time.Now().Add(t.timing.handshake)); err != nil {
		return nil, h, err
	}
	conn, opening, err := t.secureAccepted(socket)
	if err != nil {
		return nil, h, err
	}
	if h, err = readOpening[hello](opening); errors.Is(err, errTLS) && t.security == nil {
		err = t.turnAway(socket, errPlainListener)
	}
	return conn, h, err
}

// admit returns the reason to refuse h, if there is one.
func (t *Transport) admit(self log.Claim, h *hello, c *tie) error {
	if err := t.checkHello(h); err != nil {
		return err
	}
	if h.Lane == laneDiscover && sameStart(c.claim, self) {
		return nil
	}
	if h.From == self.Member.ID {
		return fmt.Errorf("both nodes have the ID %q", h.From)
	}
	if p := t.peer(h.From); p != nil {
		return t.contest(p, c)
	}
	return t.checkRoom(h.From)
}

// reportFailure logs a failed inbound handshake. Each cause is limited apart,
// so that a health checker does not hide a misconfigured node.
func (t *Transport) reportFailure(conn net.Conn, err error) {
	if t.ctx.Err() != nil {
		return
	}
	level, msg, subject := slog.LevelWarn, "closed an inbound connection", ""
	switch {
	case IsRefusal(err):
		msg = "the handshake of an inbound connection was refused"
		// The error for an expired certificate would be a new subject every second.
		subject, _, _ = strings.Cut(err.Error(), "current time")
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
