package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

var (
	errPlainDialer   = errors.New("the listener requires TLS or a secret, and the dialer has neither")
	errPlainListener = errors.New("the dialer uses TLS or a secret, and the listener has neither")
	errUnusable      = errors.New("the listener's security settings allow no connection")
	errLongHandshake = fmt.Errorf("the TLS handshake is longer than %d bytes", maxTLSHandshake)
)

// provenConn is a connection whose other side has shown a credential that this node accepts.
type provenConn interface{ proof() tls.ConnectionState }

// securedConn is a connection whose TLS handshake has succeeded.
type securedConn struct {
	*tls.Conn
	under *rationedConn
}

func (c securedConn) proof() tls.ConnectionState { return c.ConnectionState() }

// Close implements net.Conn. It sends no close_notify, which could wait for the
// network. Frames and gossip carry their own lengths, so a cut is noticed.
func (c securedConn) Close() error { return c.NetConn().Close() }

// rationedConn bounds what a stranger can make crypto/tls read and keep.
type rationedConn struct {
	net.Conn
	// peeked is read first. left is negative once the other side is trusted.
	peeked []byte
	left   int
	// trusted is what is read from then on.
	trusted io.Reader
	// divert, if set, gets what is written in place of the socket.
	divert func([]byte)
}

// Write implements net.Conn.
func (c *rationedConn) Write(p []byte) (int, error) {
	if c.divert == nil {
		return c.Conn.Write(p)
	}
	c.divert(p)
	return len(p), nil
}

// Read implements net.Conn.
func (c *rationedConn) Read(p []byte) (n int, err error) {
	switch {
	case len(c.peeked) > 0:
		n = copy(p, c.peeked)
		c.peeked = c.peeked[n:]
		return n, nil
	case c.left < 0:
		return c.trusted.Read(p)
	case c.left == 0:
		return 0, errLongHandshake
	}
	n, err = c.Conn.Read(p[:min(len(p), c.left)])
	c.left -= n
	return n, err
}

// secureDialled returns what to speak on in place of socket, which leads to addr.
func (t *Transport) secureDialled(socket net.Conn, addr string) (net.Conn, error) {
	if t.security == nil || t.security.dialsPlain {
		return socket, nil
	}
	cfg, err := t.security.dialer(addr)
	if err != nil {
		return nil, refusalBy(t.cfg.Self.ID, err.Error())
	}
	rationed := &rationedConn{Conn: socket, left: maxTLSHandshake}
	return t.shakeHands(tls.Client(rationed, cfg), rationed)
}

// secureAccepted returns what to speak on in place of socket, and what to read the
// hello from. A node that dials in the clear, where that is not accepted, is told why
// it is refused, and nothing about this node.
func (t *Transport) secureAccepted(socket net.Conn) (conn net.Conn, opening io.Reader, err error) {
	if t.unusable != nil {
		return nil, nil, t.turnAway(socket, errUnusable)
	}
	if t.security == nil {
		return socket, socket, nil
	}
	first := make([]byte, len(magic))
	n, err := io.ReadAtLeast(socket, first, 1)
	if err != nil {
		return nil, nil, err
	}
	rationed := &rationedConn{Conn: socket, peeked: first[:n], left: maxTLSHandshake}
	if first[0] == tlsHandshakeRecord {
		conn, err = t.shakeHands(tls.Server(rationed, t.security.listener()), rationed)
		return conn, conn, err
	}
	conn, unproven := t.security.takeOver(socket)
	switch {
	case unproven == nil:
		return conn, rationed, nil
	case t.security.acceptsPlain:
		return socket, rationed, nil
	}
	if err := readMagic(rationed); err != nil {
		return nil, nil, err
	}
	return nil, nil, t.turnAway(socket, unproven)
}

// tlsHandshakeRecord is the first byte that a TLS client sends.
const tlsHandshakeRecord = 0x16

// turnAway refuses a dialer whose hello cannot or must not be read.
func (t *Transport) turnAway(socket net.Conn, why error) error {
	r := refusalBy(t.cfg.Self.ID, why.Error())
	_ = writeGreeting(socket, magic, &answer{Refusal: r.reason})
	return r
}

func (t *Transport) shakeHands(conn *tls.Conn, under *rationedConn) (net.Conn, error) {
	err := conn.Handshake()
	var record tls.RecordHeaderError
	var op *net.OpError
	switch {
	case err == nil:
		under.left, under.trusted = -1, under.Conn
		// The greetings get time of their own, for a link with a long round trip.
		return securedConn{conn, under}, conn.SetDeadline(time.Now().Add(t.timing.handshake))
	case errors.As(err, &record) && strings.HasPrefix(magic, string(record.RecordHeader[:])):
		return nil, refusalBy(t.cfg.Self.ID, errPlainListener.Error())
	case errors.As(err, &op), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, t.explainAlert(err)
	}
	return nil, refusalBy(t.cfg.Self.ID, "TLS: "+err.Error())
}

// explainAlert turns the other side's TLS alert into a refusal, and returns any
// other error as it is. A dialer gets the alert about its own certificate only
// when it reads the answer.
func (t *Transport) explainAlert(err error) error {
	var op *net.OpError
	if t.security != nil && errors.As(err, &op) && op.Op == "remote error" {
		return refusalBy("", fmt.Sprintf("%v: %s", op.Err, cmp.Or(t.security.names.whyUnrouted(op.Err), t.security.whyRejected())))
	}
	return err
}

// seeOff waits for a refused dialer to hang up, within the handshake's deadline.
// Closing with its bytes unread would reset the connection, and lose the reason.
func seeOff(socket net.Conn) {
	if half, ok := socket.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	_, _ = io.CopyN(io.Discard, socket, maxTLSHandshake)
}
