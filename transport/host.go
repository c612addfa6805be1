package transport

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync/atomic"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

// A host of many groups has a bridge.Carrier, which fills and reads its urgent and bulk
// lanes. The carrier's content is the head of a frame that has no data.

// hostFormat is the latest version of that content which this code speaks.
const hostFormat = 1

// format returns what a handshake says of this node: zero, unless it is a host.
func (t *Transport) format() uint8 {
	if t.carrier == nil {
		return 0
	}
	return hostFormat
}

// checkFormat keeps hosts and lone nodes apart, as neither can read the other's frames.
func (t *Transport) checkFormat(id string, theirs uint8) error {
	host, lone := t.cfg.Self.ID, id
	switch {
	case (theirs == 0) == (t.carrier == nil):
		return nil
	case theirs != 0:
		host, lone = lone, host
	}
	return fmt.Errorf("%q is a host of many groups and %q is a lone node, and the two kinds cannot talk; check the addresses", host, lone)
}

func (t *Transport) carries(l lane) bool { return t.carrier != nil && l < lane(bridge.Lanes) }

// beats reports whether the lane carries a host's heartbeats.
func (l *link) beats() bool { return l.t.carrier != nil && l.lane == laneUrgent }

func (t *Transport) guestLimit() int {
	if t.carrier != nil {
		return bridge.MaxHosts
	}
	return maxGuests
}

// hosted implements bridge.Transport.
type hosted struct{ t *Transport }

func (h hosted) Dial(id string, l bridge.Lane) {
	if p := h.t.peer(id); p != nil {
		signal(p.out[l].wake)
	}
}

func (h hosted) Discover(ctx context.Context, addr, group string) (log.Claim, uint16, error) {
	host, a, err := h.t.discover(ctx, addr, group)
	if err != nil {
		return log.Claim{}, 0, err
	}
	if a.Group.Member.ID != host.Member.ID {
		return log.Claim{}, 0, fmt.Errorf("transport: discover group %q on host %q at %s: %w", group, host.Member.ID, addr, bridge.ErrNotOpen)
	}
	a.Group.Addr = host.Addr
	return a.Group, a.Version, nil
}

func (h hosted) Warn(msg, subject string, args ...any) {
	h.t.reports.log(slog.LevelWarn, msg, subject, args...)
}

// feed joins an outbound connection to the carrier. It implements bridge.Outlet.
type feed struct {
	link   *link
	source bridge.Source
	window window
	fail   context.CancelCauseFunc
	// cipher is nil unless the connection is TLS over TCP.
	cipher *cipherWriter
	// gather says that the link's goroutine should yield before it writes.
	gather atomic.Bool
}

// openFeed hands out to the carrier, until the function that it returns is called.
func (l *link) openFeed(ctx context.Context, fail context.CancelCauseFunc, out *outlet, conn net.Conn) (closeFeed func()) {
	f := &feed{link: l, fail: fail, cipher: newCipherWriter(conn, l.beats())}
	if out.feed = f; f.cipher != nil {
		out.conn, out.tryWrite = f.cipher, f.cipher.attempt
	}
	l.probing.Store(true) // its receipt times a round trip for the window
	f.source = l.t.carrier.Dialled(l.peer.id, bridge.Lane(l.lane), f)
	release := bind(ctx, conn) // Break must end a write that blocks
	return func() {
		release()
		f.source.Close()
	}
}

func (f *feed) WriteNow() bool { return f.link.writeNow() }

func (f *feed) Wake(gather bool) {
	f.gather.Store(gather)
	signal(f.link.wake)
}

func (f *feed) Break(cause error) { f.fail(cause) }

func (f *feed) yield() {
	if f.gather.Swap(false) {
		runtime.Gosched()
	}
}

func (f *feed) receipt(read uint64) {
	if f.window.receipt(read) {
		signal(f.link.wake)
	}
}

// fill adds frames to w until it holds size bytes, and reports whether the source has more.
func (f *feed) fill(w *frameWriter, size int) (more bool) {
	offered := w.offered.Load()
	for more = true; more && len(w.buf) < size; {
		start := len(w.buf)
		w.buf, more = f.source.Fill(beginFrame(w.buf), f.window.room(offered+uint64(start)))
		if len(w.buf) == start+headerSize {
			w.buf = w.buf[:start]
			break
		}
		sealFrame(w.buf[start:], nil)
	}
	if len(w.buf) > 0 {
		f.window.sent(offered + uint64(len(w.buf)))
	}
	return more
}

// writeNow reports whether it has written all that the source has, without waiting.
func (f *feed) writeNow(out *outlet) bool {
	if f.cipher.behind() {
		return false
	}
	more := f.fill(&out.frameWriter, directSize)
	return (len(out.buf) == 0 || out.attempt(out.tryWrite)) && !more && !f.cipher.behind()
}

// drain writes until the source has no more.
func (f *feed) drain(w *frameWriter) error {
	if err := f.cipher.drain(); err != nil {
		return err
	}
	for {
		more := f.fill(w, writeCopied)
		if err := w.flush(); err != nil || !more {
			return err
		}
	}
}

// deliverFrames is deliver for a lane of the carrier's.
func (t *Transport) deliverFrames(in *inlet, m *meter) error {
	if err := in.ctx.Err(); err != nil {
		return err
	}
	in.peer.mu.Lock()
	from := in.claim
	in.peer.mu.Unlock()
	sink := t.carrier.Accepted(from, in.advertised, bridge.Lane(in.lane))
	defer sink.Close()
	if in.pulse != nil {
		in.pulse.report = sink.Arriving
	}
	for r := newFrameReader(m, in.lane, log.ClusterID{}); ; {
		content, err := r.nextContent()
		if err != nil {
			return err
		}
		if err := in.ctx.Err(); err != nil {
			return err
		}
		if in.pulse != nil {
			in.pulse.whole(r.in.Buffered() > 0)
		}
		if len(content) == 0 {
			continue // a probe
		}
		in.noteDelivery(t.quiet())
		if err := sink.Take(content); err != nil {
			return fmt.Errorf("%w: %w", errBadFrame, err)
		}
	}
}

// nextContent returns the head of a host's frame, which is valid until the next read.
func (r *frameReader) nextContent() ([]byte, error) {
	b, err := r.in.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	h, err := parseHeader(b, bridge.MaxFrame, len(r.cluster))
	if err != nil {
		return nil, err
	}
	if b, err = r.in.Peek(headerSize + h.head + h.data); err != nil {
		return nil, err
	}
	_, _ = r.in.Discard(len(b))
	head, data := b[headerSize:][:h.head], b[headerSize+h.head:]
	return head, h.verify(head, data)
}
