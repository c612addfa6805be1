package memnet

import (
	"bytes"
	"slices"
	"time"
)

// Window is how many bytes a connection takes in one direction before its
// reader has read any. It stands for the socket buffers of both ends.
const Window = 256 << 10

// pipe is one direction of a connection.
type pipe struct {
	route   *route
	reader  *conn
	opening opening

	// unread has the bytes from read to written, where read <= arrived <= sent <= written.
	unread                       bytes.Buffer
	read, arrived, sent, written int64
	flights                      []flight
	timer                        *time.Timer // for the first flight

	// closing is what the reader gets after the last byte. It is nil while the
	// writer may write, and ended says that it has arrived.
	closing error
	ended   bool
}

// flight is bytes on their way.
type flight struct {
	upTo int64
	last bool // the closing comes with them
	at   time.Time
}

// write takes as much of b as the window has room for.
func (p *pipe) write(b []byte) int {
	n := min(len(b), Window-p.unread.Len())
	if n > 0 {
		p.unread.Write(b[:n])
		p.written += int64(n)
		p.route.offer(p)
	}
	return n
}

func (p *pipe) close(how error) {
	if p.closing == nil {
		p.closing = how
		p.route.offer(p)
	}
}

// drop forgets the bytes that have not left yet.
func (p *pipe) drop() {
	p.unread.Truncate(int(p.sent - p.read))
	p.written = p.sent
	p.route.withdraw(p)
}

// send puts bytes on their way, and reports whether more are waiting.
func (p *pipe) send(size int64, arrival time.Time) (more bool) {
	p.sent += size
	more = p.sent < p.written
	p.flights = append(p.flights, flight{upTo: p.sent, last: !more && p.closing != nil, at: arrival})
	if len(p.flights) == 1 {
		p.awaitFlight()
	}
	return more
}

func (p *pipe) awaitFlight() {
	if wait := time.Until(p.flights[0].at); p.timer == nil {
		p.timer = time.AfterFunc(wait, p.land)
	} else {
		p.timer.Reset(wait)
	}
}

// land delivers the flights that are due. None overtakes another, even if the
// link's delay has fallen since.
func (p *pipe) land() {
	c := p.reader
	c.mu.Lock()
	defer c.mu.Unlock()
	due, now := 0, time.Now()
	for ; due < len(p.flights) && !p.flights[due].at.After(now); due++ {
		p.arrived, p.ended = p.flights[due].upTo, p.flights[due].last
	}
	if p.flights = slices.Delete(p.flights, 0, due); len(p.flights) > 0 {
		p.awaitFlight()
	}
	c.readable.Broadcast()
	if p.ended {
		c.writable.Broadcast()
	}
	// A host answers bytes for a socket that it does not know with a reset.
	if c.err != nil && !c.process.host.vanished {
		c.out.close(errReset)
	}
}
