package transport

import (
	"io"
	"time"
)

// pulse watches a bulk lane's socket for a frame that is slow to arrive. It sits
// beneath TLS, which yields nothing until it has a whole record: on a slow link
// that takes seconds.
type pulse struct {
	socket io.Reader
	// moved is the meter's, so that a part of a TLS record earns a receipt too.
	moved    chan<- struct{}
	interval time.Duration
	report   func()

	// partial says that bytes have come since the last whole frame.
	partial bool
	// since is when that frame was first seen to be partial, or last reported.
	since time.Time
}

// watch puts a pulse between m and its socket.
func (m *meter) watch(interval time.Duration, report func()) *pulse {
	p := &pulse{socket: m.conn, moved: m.moved, interval: interval, report: report}
	if secured, ok := m.conn.(securedConn); ok {
		p.socket, secured.under.trusted = secured.under.Conn, p
	} else {
		m.in = p
	}
	return p
}

// Read implements io.Reader. That it is called shows that the bytes so far did
// not complete the frame, so a frame that one read completes costs no clock.
func (p *pulse) Read(b []byte) (int, error) {
	switch {
	case !p.partial:
	case p.since.IsZero():
		p.since = time.Now()
	case time.Since(p.since) >= p.interval:
		p.report()
		p.since = time.Now()
	}
	n, err := p.socket.Read(b)
	if p.partial = n > 0; p.partial {
		signal(p.moved)
	}
	return n, err
}

// whole notes the end of a frame, and whether the next has begun.
func (p *pulse) whole(more bool) { p.partial, p.since = more, time.Time{} }
