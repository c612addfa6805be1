package transport

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
)

// maxAcceptedSecrets bounds the keys that a handshake compares.
const maxAcceptedSecrets = 16

// ownSecret is what errors and the log call Config.Secret.
const ownSecret = "the Secret"

// security is how a node sets up mutual TLS. Nil stands for plain TCP alone.
//
// A node presents one credential, a secret's key or a certificate, and accepts any
// of several. The two sides of a connection need not present the same kind. A dialer
// never falls back to another credential or to plain TCP, so nobody on the path can
// talk it down.
type security struct {
	// keys and certificates are what it accepts. It presents the certificate if
	// presentsCertificate is set, and otherwise the first key.
	keys                []sharedKey
	certificates        *certificates
	presentsCertificate bool

	dialsPlain, acceptsPlain bool
	names                    names
}

// CheckSecurity is [Config.CheckSecurity] for a Config that has only an ID, TLS and
// Secret. It accepts two nils.
func CheckSecurity(id string, tlsConfig *tls.Config, secret []byte) error {
	c := Config{TLS: tlsConfig, Secret: secret}
	c.Self.ID = id
	return c.CheckSecurity()
}

// CheckSecurity returns an error for security settings with which the node cannot
// work. It calls the callbacks that supply its certificate, and does not use the
// network. The certificate's dates and issuer are left to Config.CertificateChecked,
// as a renewal may mend them while the node runs.
func (c Config) CheckSecurity() error {
	s, err := newSecurity(&c)
	if s != nil && s.certificates != nil {
		_, err = s.certificates.presented()
	}
	return err
}

func newSecurity(c *Config) (*security, error) {
	dialsPlain := c.TLS == nil && c.Secret == nil
	switch {
	case c.TLS != nil && c.Secret != nil:
		return nil, errors.New("both TLS and Secret are set; choose one, and give the other as AcceptTLS or in AcceptSecrets")
	case c.TLS != nil && c.AcceptTLS != nil:
		return nil, errors.New("both TLS and AcceptTLS are set; to accept another CA, add it to the pool in TLS")
	case c.Identities != nil && c.TLS == nil && c.AcceptTLS == nil:
		return nil, errors.New("there are Identities for certificates, but neither TLS nor AcceptTLS is set")
	case len(c.AcceptSecrets) > maxAcceptedSecrets:
		return nil, fmt.Errorf("there are %d AcceptSecrets, and the limit is %d", len(c.AcceptSecrets), maxAcceptedSecrets)
	case dialsPlain && c.AcceptTLS == nil && len(c.AcceptSecrets) == 0:
		if c.ALPN != "" || c.ServerName != nil {
			return nil, errors.New("ALPN and ServerName go in a TLS hello, but neither Secret nor TLS is set")
		}
		return nil, nil
	case dialsPlain && !c.AcceptPlaintext:
		return nil, errors.New("AcceptSecrets and AcceptTLS alone secure nothing: set Secret or TLS, or AcceptPlaintext while security is being turned on or off")
	}
	names, err := newNames(c)
	if err != nil {
		return nil, err
	}
	s := &security{dialsPlain: dialsPlain, acceptsPlain: c.AcceptPlaintext, names: names}
	for name, secret := range c.secrets {
		key, err := newSharedKey(secret)
		if err != nil {
			return nil, fmt.Errorf("%s %w", name, err)
		}
		key.name = name
		s.keys = append(s.keys, key)
	}
	if user := cmp.Or(c.TLS, c.AcceptTLS); user != nil {
		s.certificates = &certificates{id: c.Self.ID, identities: c.Identities, base: user.Clone(), alpn: names.alpn}
		s.presentsCertificate = c.TLS != nil || len(s.keys) == 0
	}
	return s, nil
}

// secrets yields each secret with what to call it, the node's own first.
func (c *Config) secrets(yield func(name string, secret []byte) bool) {
	if c.Secret != nil && !yield(ownSecret, c.Secret) {
		return
	}
	for i, secret := range c.AcceptSecrets {
		if !yield(fmt.Sprintf("AcceptSecrets[%d]", i), secret) {
			return
		}
	}
}

// warnOfSettings logs the settings that work, but let strangers in.
func (t *Transport) warnOfSettings(c *Config) {
	for name, secret := range c.secrets {
		if sign := guessable(secret); sign != "" {
			t.reports.log(slog.LevelWarn, "a secret is not random, so whoever reaches the port may guess it; openssl rand -hex 32 makes a good one",
				name, "which", name, "sign", sign)
		}
	}
	if len(c.AcceptSecrets) > 0 || c.AcceptTLS != nil {
		t.reports.log(slog.LevelWarn, "this node accepts a credential that it does not use; remove that once the change of security is over", "")
	}
	if c.AcceptPlaintext {
		t.reports.log(slog.LevelWarn, "this node accepts plaintext, so whoever reaches the port can read and change the data", "")
	}
}

// noteCredential names a node that got in with anything but what this node uses, so
// that an operator sees who is behind in a change of security, or has a retired secret.
func (t *Transport) noteCredential(conn net.Conn, id string) {
	if t.security == nil {
		return
	}
	proven, ok := conn.(provenConn)
	if !ok {
		t.reports.log(slog.LevelWarn, "accepted a plaintext connection", id, "peer", id, "remote", conn.RemoteAddr().String())
		return
	}
	which := "AcceptTLS"
	if key := t.security.shownKey(proven.proof()); key != nil {
		which = key.name
	} else if t.cfg.TLS != nil {
		return
	}
	if which != ownSecret {
		t.reports.log(slog.LevelWarn, "accepted a credential that this node does not use", id, "peer", id, "which", which, "remote", conn.RemoteAddr().String())
	}
}

// dialer returns the settings for one connection to addr.
func (s *security) dialer(addr string) (cfg *tls.Config, err error) {
	// verify takes the place of crypto/tls's checks, which would insist on a host name.
	cfg = harden(&tls.Config{InsecureSkipVerify: true})
	var user *tls.Config
	if s.presentsCertificate {
		if user, err = s.certificates.current(s.certificates.ownHello()); err != nil {
			return nil, err
		}
		cfg = user.Clone()
		cfg.InsecureSkipVerify, cfg.VerifyPeerCertificate = true, nil
	}
	if err := s.names.offer(cfg, addr); err != nil {
		return nil, err
	}
	if len(s.keys) > 0 {
		cfg.NextProtos = append(cfg.NextProtos, readsText)
	}
	// In TLS 1.3 the dialer sees the listener's certificate before it picks its own.
	var listener tls.ConnectionState
	cfg.VerifyConnection = func(state tls.ConnectionState) error {
		listener = state
		return s.verify(state, user, x509.ExtKeyUsageServerAuth)
	}
	cfg.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		switch {
		case s.presentsCertificate:
			return s.certificates.own(user, nil, request)
		case shows(listener, s.keys[0].literal):
			return s.keys[0].literal, nil
		}
		return s.keys[0].clean, nil
	}
	return cfg, nil
}

// listener returns the settings for an accepted connection.
func (s *security) listener() *tls.Config {
	return harden(&tls.Config{GetConfigForClient: s.answer})
}

func (s *security) answer(hello *tls.ClientHelloInfo) (cfg *tls.Config, err error) {
	var user *tls.Config
	var own *tls.Certificate
	switch cfg = harden(&tls.Config{}); {
	case s.presentsCertificate:
		if user, err = s.certificates.current(hello); err != nil {
			return nil, err
		}
		if own, err = s.certificates.own(user, hello, nil); err != nil {
			return nil, err
		}
		cfg = user.Clone()
	case slices.Contains(hello.SupportedProtos, readsText):
		own = s.keys[0].clean
	default:
		own = s.keys[0].literal
	}
	cfg.Certificates, cfg.GetCertificate = []tls.Certificate{*own}, nil
	cfg.NextProtos = s.names.choose(hello)
	if cfg.ClientAuth = tls.RequireAndVerifyClientCert; len(s.keys) > 0 {
		// A secret's key has no chain, so verify takes the place of crypto/tls's checks.
		cfg.ClientAuth, cfg.VerifyPeerCertificate = tls.RequireAnyClientCert, nil
		cfg.VerifyConnection = func(state tls.ConnectionState) error { return s.verify(state, user, x509.ExtKeyUsageClientAuth) }
	}
	return cfg, nil
}

// verify judges what the other side presented in its role. user is the TLS settings
// of this connection, or nil if it has not needed them so far.
func (s *security) verify(state tls.ConnectionState, user *tls.Config, role x509.ExtKeyUsage) (err error) {
	switch {
	case s.shownKey(state) != nil:
		return nil
	case s.certificates == nil:
		return errOtherSecret
	case user == nil:
		if user, err = s.certificates.current(s.certificates.ownHello()); err != nil {
			return err
		}
	}
	if err = verifyChain(user, state, role); err != nil && len(s.keys) > 0 {
		return fmt.Errorf("the other side has neither an accepted secret nor a good certificate: %w", err)
	}
	return err
}

// shownKey returns the accepted secret that the other side presented, or nil.
func (s *security) shownKey(state tls.ConnectionState) *sharedKey {
	if i := slices.IndexFunc(s.keys, func(k sharedKey) bool { return k.shownIn(state) }); i >= 0 {
		return &s.keys[i]
	}
	return nil
}

// whyRejected lists the likely causes when the other side sends an alert.
func (s *security) whyRejected() string {
	if s.presentsCertificate {
		return "it does not trust this node's certificate (another CA, or expired), uses a secret, or has a broken TLS config"
	}
	return errOtherSecret.Error()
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

// checkName says whether the other side of conn may use id. Whoever has a secret
// may use any, as it could certify any.
func (t *Transport) checkName(conn net.Conn, id string) error {
	proven, ok := conn.(provenConn)
	if !ok {
		return nil
	}
	state := proven.proof()
	if t.security.shownKey(state) != nil {
		return nil
	}
	// The ID is the other side's word, and goes to the user's Identities.
	if err := checkID(id); err != nil {
		return err
	}
	return t.security.certificates.checkName(state.PeerCertificates[0], id)
}
