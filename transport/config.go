package transport

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"time"

	"github.com/heardof/heardof/log"
)

// Config describes a Transport. Self and Listener are required. Callbacks run
// on the Transport's goroutines, concurrently for different peers and lanes,
// and may call any method but Close.
type Config struct {
	// Self is the identity that this node presents.
	Self log.Member
	// Session names this start of the node. Peers take two nodes with one
	// incarnation for rivals if their sessions differ, and neither is zero.
	Session uint64
	// Listener is the node's one port. The Transport closes it. If it ends TLS itself,
	// its connections need the ConnectionState method of a [tls.Conn], and the dialer's
	// certificate is then checked as if the Transport had made that handshake.
	Listener net.Listener
	// Dial, if set, connects to a host:port in place of TCP. Its context bounds
	// only the connecting, with extra time if the host is a name. It may be called
	// for an address while earlier calls are pending. TLS, if any, runs over the
	// connection that it returns.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Advertise is the host:port at which others reach this node. For a host that
	// is empty or unspecified, they take the IP that its connections come from.
	// Empty means the Listener's address.
	Advertise string
	// Cluster is zero until the cluster has formed.
	Cluster log.ClusterID
	// Founders is as in [log.Claim]. The Transport
	// only passes it on, in the claims that peers see.
	Founders uint64
	// Peers maps the other members' IDs to their candidate addresses, of which
	// there may be none. A peer is dialled at the address that worked last, then
	// at each candidate, then at the address that it last advertised. An
	// advertised address that has just changed goes first. Names are resolved at
	// each dial.
	//
	// Any other node that dials in is a guest: its messages are delivered, and
	// Send reaches it, until some seconds after its last connection has ended.
	Peers map[string][]string
	// Silence is for how long a node keeps its ID against rivals after an inbound
	// lane of it opened or its urgent lane last delivered, provided that the lane
	// stays open. A rival has another incarnation or another session. Zero means
	// one second.
	Silence time.Duration

	// TLS turns on mutual TLS 1.3. A node's certificate must have its ID, or one of
	// its Identities, exactly, as a DNS or URI SAN; the host dialled does not matter.
	// RootCAs and ClientCAs stand in for each other, and so do GetCertificate and
	// GetClientCertificate.
	//
	// The two callbacks and GetConfigForClient are asked at every connection, dialled
	// ones too, so certificates and authorities can change without a restart. Where
	// there is no real handshake for a callback to see, its argument has no Conn or Context.
	TLS *tls.Config
	// Secret turns on mutual TLS 1.3 with a key derived from it, in place of TLS.
	// It must be at least 16 random bytes, and the same on all nodes. A password
	// will not do: anyone who can reach the port can test guesses offline. One that is
	// text is the same secret in UTF-8 and UTF-16, with any byte-order mark and line ends.
	//
	// With settings that [Config.CheckSecurity] rejects, handshakes are refused.
	Secret []byte
	// AcceptSecrets are up to 16 further secrets that other nodes may present.
	AcceptSecrets [][]byte
	// AcceptTLS lets other nodes present certificates, while this one uses a Secret or
	// plain TCP. It is set up like TLS, which it excludes.
	AcceptTLS *tls.Config
	// AcceptPlaintext lets anyone in over plain TCP, whatever else is set. A node with
	// AcceptSecrets or AcceptTLS but neither TLS nor Secret dials plain TCP, and needs it.
	AcceptPlaintext bool
	// Identities returns the DNS and URI SANs, any one of which lets a certificate
	// speak for an ID. Nil means the ID itself.
	Identities func(id string) []string
	// ALPN is the protocol that this node's TLS hellos offer, for a multiplexer to
	// route by. Empty means "heardof". A listener accepts any, and none.
	ALPN string
	// ServerName, if set, returns the server name for a TLS hello to a host:port. It
	// too only routes. Empty means the ServerName in TLS, if any.
	ServerName func(addr string) string
	// CertificateChecked, if set, has the node check its own certificate: once before
	// New returns, and then every few seconds. It reports each result. expires is when
	// the first certificate of the chain does, or zero if that does not load. problem,
	// unless nil, is why the node can make no new connection. One that may pass, as
	// between replacing a certificate and its key, is reported once it has lasted 10 s.
	CertificateChecked func(expires time.Time, problem error)

	// Receive is given the messages that have arrived together on one lane, at
	// least one. It may keep the slice and all that it points to. While it
	// blocks, that lane of that peer is not read.
	Receive func(from log.Member, msgs []log.Message)
	// Located reports the address that a peer or guest advertises, at each
	// inbound urgent connection and before its first Receive.
	Located func(member log.Member, addr string)
	// Down reports that the inbound urgent connection of a peer or guest has
	// ended. It comes after that connection's last Receive and before the next
	// one's first. It is not called when Close, a new member or session of this
	// node, or a newer connection of the same node was the cause. When a rival
	// takes over the ID, it comes before the rival's first Receive on any lane.
	Down func(id string)
	// Refused reports each dial of the urgent lane to id that failed with a
	// refusal by either side, and then, with a nil error, the first that succeeds.
	// A refusal may pass by itself: the lane keeps dialling.
	Refused func(id string, err error)
	// Contest decides a handshake, in either direction, with a node whose ID a rival
	// holds. It is asked for each connection, and may block briefly. Nil means
	// [log.Defer], which refuses with [ErrHeld]. [log.Prefer] closes the holder's
	// connections once the handshake is over, unless that is only a Discover.
	// [log.Reject] refuses, and tells the rival who the holder is.
	Contest func(holder, rival log.Claim) log.Verdict
	// Rejected reports each handshake in which the Contest of the node named by gave
	// this node [log.Reject], whichever of the two dialled. The lanes keep dialling.
	Rejected func(by string, holder log.Claim)
	// Foreign reports each node that dialled this node's ID, passed the security
	// checks, and was refused because it belongs to another cluster.
	Foreign func(log.Claim)
	// Arriving reports that a frame on an inbound bulk lane is still incomplete and
	// that more of it has come. It is first called when the frame has taken a
	// twentieth of Silence, and then at most that often. While it blocks, the lane
	// is not read.
	Arriving func(from log.Member)
	// Logger receives rate-limited reports. Nil discards them.
	Logger *slog.Logger
}

func (c Config) withDefaults() Config {
	if own := c.Listener.Addr().String(); c.Advertise == "" && checkAddress(own) == nil {
		c.Advertise = own
	}
	if c.Silence <= 0 {
		c.Silence = time.Second
	}
	if c.Receive == nil {
		c.Receive = func(log.Member, []log.Message) {}
	}
	if c.Located == nil {
		c.Located = func(log.Member, string) {}
	}
	if c.Down == nil {
		c.Down = func(string) {}
	}
	if c.Refused == nil {
		c.Refused = func(string, error) {}
	}
	if c.Contest == nil {
		c.Contest = func(_, _ log.Claim) log.Verdict { return log.Defer }
	}
	if c.Rejected == nil {
		c.Rejected = func(string, log.Claim) {}
	}
	if c.Foreign == nil {
		c.Foreign = func(log.Claim) {}
	}
	if c.Arriving == nil {
		c.Arriving = func(log.Member) {}
	}
	return c
}
