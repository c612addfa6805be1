package transport

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/heardof/heardof/log"
)

// Service names a protocol that shares the node's port. The numbers are part of
// the wire format.
type Service uint8

// ServiceGossip is the failure detector of package gossip. It is closed to guests.
const ServiceGossip Service = 1

// serves reports whether s is open to p, which is nil for a stranger.
func (s Service) serves(p *peer) bool { return s != ServiceGossip || p != nil && !p.guest.Load() }

// Handler is the receiving end of a Service. Any of its functions may be nil.
// They are called concurrently, and Transport.Close waits for them.
type Handler struct {
	// Packet may keep the packet. While it blocks, that peer's packets wait.
	Packet func(from log.Member, packet []byte)
	// Stream serves a connection made by Dial, which is closed when it returns,
	// when the peer is removed or when the Transport closes.
	Stream func(from log.Member, conn net.Conn)
	// Connected reports that packets can reach id, for the first time or again.
	// It must not block.
	Connected func(id string)
}

var errNoService = errors.New("no such service is running")

// Handle makes h the handler of s, or removes the handler if h is nil. It does
// not wait for calls to the previous one.
func (t *Transport) Handle(s Service, h *Handler) {
	if h == nil {
		t.handlers.Delete(s)
	} else {
		t.handlers.Store(s, *h)
	}
}

// handler returns the zero Handler for a service that is not running.
func (t *Transport) handler(s Service) Handler {
	v, _ := t.handlers.Load(s)
	h, _ := v.(Handler)
	return h
}

func (t *Transport) announce(p *peer) {
	for k, v := range t.handlers.Range {
		s, _ := k.(Service)
		if h, _ := v.(Handler); h.Connected != nil && s.serves(p) {
			h.Connected(p.id)
		}
	}
}

// SendPacket sends a copy of packet, which must be shorter than 64 KiB, to a
// peer's handler of s. It needs no Flush, never blocks, and drops as Send does.
func (t *Transport) SendPacket(to string, s Service, packet []byte) {
	if p := t.peer(to); p != nil && s.serves(p) {
		p.out[lanePacket].send(&log.Message{Data: append([]byte{byte(s)}, packet...)})
		p.out[lanePacket].flush()
	}
}

func (t *Transport) deliverPackets(p *peer, from log.Member, messages []log.Message) {
	for i := range messages {
		if data := messages[i].Data; len(data) > 0 && Service(data[0]).serves(p) {
			if h := t.handler(Service(data[0])); h.Packet != nil {
				h.Packet(from, data[1:])
			}
		}
	}
}

// Dial opens a two-way stream to a peer's handler of s. The caller must close
// it. It is also closed when ctx ends, the peer is removed or the Transport
// closes. Its bytes are neither framed nor checksummed.
func (t *Transport) Dial(ctx context.Context, to string, s Service) (net.Conn, error) {
	p := t.peer(to)
	if p == nil || !s.serves(p) {
		return nil, fmt.Errorf("transport: dial %q: not a peer", to)
	}
	dialling, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	find := search{t: t, peer: p, lane: laneStream, service: s}
	line, err := find.run(dialling)
	if err != nil {
		return nil, fmt.Errorf("transport: dial %q: %w", to, err)
	}
	stop := context.AfterFunc(ctx, line.release)
	return &stream{Conn: line.conn, release: func() { stop(); line.release() }}, nil
}

// stream is a dialled connection that is tied to contexts.
type stream struct {
	net.Conn
	release func()
}

// Close implements net.Conn.
func (s *stream) Close() error {
	defer s.release()
	return s.Conn.Close()
}

// admitStream takes a token from t.streams unless it returns an error.
func (t *Transport) admitStream(from *hello) (Handler, error) {
	s := from.Service
	h := t.handler(s)
	if h.Stream == nil {
		return h, fmt.Errorf("service %d: %w", s, errNoService)
	}
	if !s.serves(t.peer(from.From)) {
		return h, fmt.Errorf("service %d: %w for guests", s, errNoService)
	}
	select {
	case t.streams <- struct{}{}:
		return h, nil
	default:
		return h, fmt.Errorf("%d streams are open already", maxStreams)
	}
}
