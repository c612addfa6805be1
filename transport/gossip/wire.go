package gossip

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// placeholder is the address that every node advertises, as memberlist insists
// on one. It is never dialled: nodes are reached by name, so a member can have a
// host name, or move, without memberlist seeing a conflict.
var placeholder = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 1)

var errNoName = errors.New("gossip: nodes are reached by name only")

// nodeName escapes an ID, because memberlist's Join splits at the first slash.
func nodeName(id string) string { return url.PathEscape(id) }

// memberID undoes nodeName. A malformed name gives "", which is nobody's ID.
func memberID(name string) string {
	id, _ := url.PathUnescape(name)
	return id
}

// wire is memberlist's view of the Transport.
type wire struct {
	// ctx ends when the Gossip closes, and takes every stream with it.
	ctx       context.Context
	transport *transport.Transport
	// The channels are unbuffered: whatever is sent, memberlist has taken over.
	packets chan *memberlist.Packet
	streams chan net.Conn
	pings   pings
}

var _ memberlist.NodeAwareTransport = (*wire)(nil)

func newWire(ctx context.Context, t *transport.Transport) *wire {
	return &wire{ctx: ctx, transport: t, packets: make(chan *memberlist.Packet), streams: make(chan net.Conn)}
}

func inbound(packet []byte) *memberlist.Packet {
	return &memberlist.Packet{Buf: packet, From: net.TCPAddrFromAddrPort(placeholder), Timestamp: time.Now()}
}

func (w *wire) receivePacket(_ log.Member, packet []byte) {
	if !admissible(packet) {
		return
	}
	select {
	case w.packets <- inbound(packet):
	case <-w.ctx.Done():
	}
}

// receiveStream lends conn to memberlist until it is done with it.
func (w *wire) receiveStream(_ log.Member, conn net.Conn) {
	ctx, done := context.WithCancel(w.ctx)
	defer done()
	select {
	case w.streams <- &notifyingConn{Conn: &screenedConn{Conn: conn}, closed: done}:
		<-ctx.Done()
	case <-ctx.Done():
	}
}

// FinalAdvertiseAddr implements memberlist.Transport.
func (w *wire) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return placeholder.Addr().AsSlice(), int(placeholder.Port()), nil
}

// PacketCh implements memberlist.Transport.
func (w *wire) PacketCh() <-chan *memberlist.Packet { return w.packets }

// StreamCh implements memberlist.Transport.
func (w *wire) StreamCh() <-chan net.Conn { return w.streams }

// WriteTo implements memberlist.Transport.
func (w *wire) WriteTo([]byte, string) (time.Time, error) { return time.Time{}, errNoName }

// DialTimeout implements memberlist.Transport.
func (w *wire) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errNoName }

// WriteToAddress implements memberlist.NodeAwareTransport. It never fails, as an
// error would end a probe without raising suspicion.
func (w *wire) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	w.pings.observe(packet)
	if w.ctx.Err() == nil {
		w.transport.SendPacket(memberID(to.Name), transport.ServiceGossip, packet)
	}
	return time.Now(), nil
}

// DialAddressTimeout implements memberlist.NodeAwareTransport. The timeout
// covers the whole exchange, which is one short request and its reply.
func (w *wire) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(w.ctx, timeout)
	conn, err := w.transport.Dial(ctx, memberID(to.Name), transport.ServiceGossip)
	if err != nil {
		cancel()
		return nil, err
	}
	return &notifyingConn{Conn: &screenedConn{Conn: conn}, closed: cancel}, nil
}

// Shutdown implements memberlist.Transport. memberlist calls it while it is
// still reading packets.
func (w *wire) Shutdown() error {
	for _, ack := range w.pings.acks() {
		w.packets <- inbound(ack)
	}
	return nil
}

type notifyingConn struct {
	net.Conn
	closed func()
}

// Close implements net.Conn.
func (c *notifyingConn) Close() error {
	defer c.closed()
	return c.Conn.Close()
}
