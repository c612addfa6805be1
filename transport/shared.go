package transport

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
)

// A node may share its port with other protocols, behind a multiplexer. This file has
// the names by which that can tell a node's TLS hello, and what follows if it ends TLS itself.

// defaultALPN is part of the wire format.
const defaultALPN = "heardof"

// maxName is the limit on an ALPN name, and on a host name.
const maxName = 255

// These are the alerts of RFC 8446 for a hello whose names a server does not know.
const (
	alertUnrecognizedName      tls.AlertError = 112
	alertNoApplicationProtocol tls.AlertError = 120
)

// names are what a dialer puts in its TLS hello. They only route: a listener requires neither.
type names struct {
	alpn   string
	server func(addr string) string // may be nil
}

func newNames(c *Config) (names, error) {
	n := names{cmp.Or(c.ALPN, defaultALPN), c.ServerName}
	switch {
	case len(n.alpn) > maxName:
		return n, fmt.Errorf("the ALPN name has %d bytes, and the limit is %d", len(n.alpn), maxName)
	case slices.Contains([]string{"h2", "http/1.1", "http/1.0", readsText}, n.alpn):
		return n, fmt.Errorf("the ALPN name %q is another protocol's", n.alpn)
	}
	return n, nil
}

// offer puts the names in the settings for dialling addr.
func (n names) offer(cfg *tls.Config, addr string) error {
	// The ALPN name goes first, as some multiplexers route by the first that is offered.
	cfg.NextProtos = []string{n.alpn}
	// The host is no default: a callback or a proxy that knows peers by the missing name would take them for web clients.
	if n.server == nil {
		return nil
	}
	name := n.server(addr)
	// A server would take anything else for a broken hello, or match it to no route.
	odd := len(name) > maxName || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' })
	if _, _, err := net.SplitHostPort(name); odd || err == nil {
		return fmt.Errorf("ServerName gave %.80q for %s, which is not a host name in ASCII with no port", name, addr)
	}
	cfg.ServerName = cmp.Or(name, cfg.ServerName)
	return nil
}

// choose returns a listener's NextProtos. Given any, crypto/tls would refuse a dialer
// that offers only others: one of an earlier release, or one whose ALPN is being changed.
func (n names) choose(hello *tls.ClientHelloInfo) []string {
	if slices.Contains(hello.SupportedProtos, n.alpn) {
		return []string{n.alpn}
	}
	return nil
}

// whyUnrouted explains an alert that is about the names, and returns "" for any other.
func (n names) whyUnrouted(alert error) string {
	switch alert.Error() { // crypto/tls does not export the type of an alert that it has received
	case alertNoApplicationProtocol.Error():
		return fmt.Sprintf("the address is another server's, or its multiplexer has no route for the ALPN name %q", n.alpn)
	case alertUnrecognizedName.Error():
		return "the address is another server's, or its multiplexer has no route for this node's ServerName"
	}
	return ""
}

// outerTLS is a connection on which the user's Listener or Dial runs TLS.
type outerTLS struct{ *tls.Conn }

// Close implements net.Conn. As with a securedConn, it does not wait for the network.
func (c outerTLS) Close() error { return c.NetConn().Close() }

// promptlyClosed returns a connection of the user's as one whose Close does not wait.
func promptlyClosed(conn net.Conn) net.Conn {
	if c, ok := conn.(*tls.Conn); ok {
		return outerTLS{c}
	}
	return conn
}

// handedConn is a connection whose TLS the Listener has ended, and whose dialer has
// passed this node's own checks since.
type handedConn struct {
	net.Conn
	state tls.ConnectionState
}

func (c handedConn) proof() tls.ConnectionState { return c.state }

// takeOver judges a connection on which the dialer has begun no further TLS. Whatever the
// Listener has checked, the dialer needs a credential that this node accepts. A full
// handshake has made it prove that it holds the key, even if the Listener has verified no chain.
func (s *security) takeOver(socket net.Conn) (net.Conn, error) {
	ended, ok := socket.(interface{ ConnectionState() tls.ConnectionState })
	if !ok {
		return nil, errPlainDialer
	}
	state := ended.ConnectionState()
	switch {
	case !state.HandshakeComplete: // the state has a certificate before the dialer has proved that it holds the key
		return nil, errors.New("the listener's multiplexer has ended TLS, but has not finished the handshake")
	case state.DidResume: // the certificate comes from a ticket, and the dialer need not hold its key
		return nil, errors.New("the listener's multiplexer has ended TLS, and resumed a session; it must set SessionTicketsDisabled, or the dialer keep no sessions")
	case len(state.PeerCertificates) == 0:
		return nil, errors.New("the listener's multiplexer has ended TLS, and got no certificate from the dialer; it must ask for one")
	case state.Version < tls.VersionTLS13:
		return nil, errors.New("the listener's multiplexer has ended TLS, with a version before 1.3")
	}
	if err := s.verify(state, nil, x509.ExtKeyUsageClientAuth); err != nil {
		return nil, fmt.Errorf("TLS, which the listener's multiplexer has ended: %w", err)
	}
	return handedConn{socket, state}, nil
}
