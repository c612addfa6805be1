package transport

import (
	"crypto/tls"
	"errors"
	"net"
)

// security is one way to set up mutual TLS. Nil stands for plain TCP.
type security interface {
	// dialer and listener return the settings for one connection.
	dialer() (*tls.Config, error)
	listener() *tls.Config
	// checkName says whether the other side of a finished handshake may use id.
	checkName(state tls.ConnectionState, id string) error
	// whyRejected lists the likely causes when the other side sends an alert.
	whyRejected() string
}

// CheckSecurity returns an error for values of Config.TLS and Config.Secret with
// which the node id cannot work. It accepts two nils. It calls the callbacks that
// supply tlsConfig's certificate, and does not use the network.
func CheckSecurity(id string, tlsConfig *tls.Config, secret []byte) error {
	s, err := newSecurity(id, tlsConfig, secret)
	if c, ok := s.(*certificates); ok {
		return c.check()
	}
	return err
}

func newSecurity(id string, tlsConfig *tls.Config, secret []byte) (security, error) {
	switch {
	case tlsConfig != nil && secret != nil:
		return nil, errors.New("both TLS and Secret are set; choose one")
	case tlsConfig != nil:
		return &certificates{id: id, base: tlsConfig.Clone()}, nil
	case secret != nil:
		return newSharedKey(secret)
	}
	return nil, nil
}

// harden applies what holds for every connection. Without resumption, each one
// is judged by the certificates and authorities of its own time.
func harden(c *tls.Config) *tls.Config {
	c.MinVersion, c.MaxVersion = tls.VersionTLS13, 0
	c.SessionTicketsDisabled, c.ClientSessionCache = true, nil
	c.DynamicRecordSizingDisabled = true
	c.NextProtos = nil
	return c
}

// checkName says whether the other side of conn may use id.
func (t *Transport) checkName(conn net.Conn, id string) error {
	if secured, ok := conn.(securedConn); ok {
		return t.security.checkName(secured.ConnectionState(), id)
	}
	return nil
}
