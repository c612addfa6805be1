package transport

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

var errNoCertificate = errors.New("the TLS config has no certificate")

// certificates is mutual TLS from the user's tls.Config. A node is both client
// and server, so what the config gives for one role also serves the other.
type certificates struct {
	id   string
	base *tls.Config
}

// ownHello stands in where a server's callback is asked without a client.
func (c *certificates) ownHello() *tls.ClientHelloInfo {
	return &tls.ClientHelloInfo{ServerName: c.id, SupportedVersions: []uint16{tls.VersionTLS13}}
}

// current returns a copy of the user's settings as they are now.
func (c *certificates) current(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	cfg := c.base
	if cfg.GetConfigForClient != nil {
		fresh, err := cfg.GetConfigForClient(hello)
		if err != nil {
			return nil, fmt.Errorf("the TLS config's GetConfigForClient: %w", err)
		}
		cfg = cmp.Or(fresh, cfg)
	}
	switch {
	case cfg.InsecureSkipVerify:
		return nil, errors.New("the TLS config sets InsecureSkipVerify, which would let anyone in")
	case cfg.RootCAs == nil && cfg.ClientCAs == nil:
		return nil, errors.New("the TLS config has no CA pool: set RootCAs, as the system's roots are never trusted")
	case cfg.MaxVersion != 0 && cfg.MaxVersion < tls.VersionTLS13:
		return nil, errors.New("the TLS config's MaxVersion rules out TLS 1.3")
	}
	cfg = harden(cfg.Clone())
	cfg.RootCAs, cfg.ClientCAs = cmp.Or(cfg.RootCAs, cfg.ClientCAs), cmp.Or(cfg.ClientCAs, cfg.RootCAs)
	for _, pool := range []*x509.CertPool{cfg.RootCAs, cfg.ClientCAs} {
		if pool.Equal(x509.NewCertPool()) {
			return nil, errors.New("the TLS config has an empty CA pool")
		}
	}
	return cfg, nil
}

// own returns the certificate to present: to a client that sent hello, or else
// to a server that sent request.
func (c *certificates) own(cfg *tls.Config, hello *tls.ClientHelloInfo, request *tls.CertificateRequestInfo) (cert *tls.Certificate, err error) {
	switch {
	case cfg.GetClientCertificate != nil && (request != nil || cfg.GetCertificate == nil):
		cert, err = cfg.GetClientCertificate(cmp.Or(request, &tls.CertificateRequestInfo{Version: tls.VersionTLS13}))
	case cfg.GetCertificate != nil:
		cert, err = cfg.GetCertificate(cmp.Or(hello, c.ownHello()))
	}
	if err != nil {
		return nil, fmt.Errorf("the TLS config's certificate callback: %w", err)
	}
	if cert != nil {
		return cert, nil
	}
	if len(cfg.Certificates) == 0 {
		return nil, errNoCertificate
	}
	i := slices.IndexFunc(cfg.Certificates, func(cert tls.Certificate) bool {
		leaf, err := leafOf(&cert)
		return err == nil && checkLeafName(leaf, c.id) == nil
	})
	return &cfg.Certificates[max(i, 0)], nil
}

func (c *certificates) listener() *tls.Config {
	return harden(&tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		cfg, err := c.current(hello)
		if err != nil {
			return nil, err
		}
		cert, err := c.own(cfg, hello, nil)
		if err != nil {
			return nil, err
		}
		cfg.Certificates, cfg.GetCertificate = []tls.Certificate{*cert}, nil
		cfg.ClientAuth = tls.RequireAndVerifyClientCert
		return cfg, nil
	}})
}

// dialer verifies the chain itself, as crypto/tls would insist on a host name.
// The user's own checks follow, and see the verified chains as usual.
func (c *certificates) dialer() (*tls.Config, error) {
	user, err := c.current(c.ownHello())
	if err != nil {
		return nil, err
	}
	cfg := user.Clone()
	cfg.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return c.own(user, nil, request)
	}
	cfg.InsecureSkipVerify, cfg.VerifyPeerCertificate = true, nil
	cfg.VerifyConnection = func(state tls.ConnectionState) error { return verifyListener(user, state) }
	return cfg, nil
}

func verifyListener(user *tls.Config, state tls.ConnectionState) (err error) {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the other side sent no certificate")
	}
	options := x509.VerifyOptions{Roots: user.RootCAs, Intermediates: x509.NewCertPool()}
	if user.Time != nil {
		options.CurrentTime = user.Time()
	}
	raw := [][]byte{state.PeerCertificates[0].Raw}
	for _, cert := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(cert)
		raw = append(raw, cert.Raw)
	}
	if state.VerifiedChains, err = state.PeerCertificates[0].Verify(options); err != nil {
		return err
	}
	if user.VerifyPeerCertificate != nil {
		if err := user.VerifyPeerCertificate(raw, state.VerifiedChains); err != nil {
			return err
		}
	}
	if user.VerifyConnection != nil {
		return user.VerifyConnection(state)
	}
	return nil
}

func (*certificates) checkName(state tls.ConnectionState, id string) error {
	return checkLeafName(state.PeerCertificates[0], id)
}

func (*certificates) whyRejected() string {
	return "it does not trust this node's certificate (another CA, or expired), uses a secret, or has a broken TLS config"
}

// checkLeafName compares exactly. A wildcard or another case would let one
// certificate speak for several members.
func checkLeafName(leaf *x509.Certificate, id string) error {
	names := slices.Clone(leaf.DNSNames)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	if !slices.Contains(names, id) {
		return fmt.Errorf("the certificate of %q does not name it: its DNS and URI SANs are %q", id, names)
	}
	return nil
}

func leafOf(cert *tls.Certificate) (*x509.Certificate, error) {
	switch {
	case len(cert.Certificate) == 0:
		return nil, errNoCertificate
	case cert.PrivateKey == nil:
		return nil, errors.New("the TLS certificate has no private key")
	case cert.Leaf != nil:
		return cert.Leaf, nil
	}
	return x509.ParseCertificate(cert.Certificate[0])
}

// check looks at the certificate of each role.
func (c *certificates) check() error {
	cfg, err := c.current(c.ownHello())
	if err != nil {
		return err
	}
	for _, role := range []struct {
		request *tls.CertificateRequestInfo
		usage   x509.ExtKeyUsage
	}{{nil, x509.ExtKeyUsageServerAuth}, {&tls.CertificateRequestInfo{Version: tls.VersionTLS13}, x509.ExtKeyUsageClientAuth}} {
		cert, err := c.own(cfg, nil, role.request)
		if err != nil {
			return err
		}
		leaf, err := leafOf(cert)
		if err != nil {
			return err
		}
		if err := checkLeafName(leaf, c.id); err != nil {
			return err
		}
		if usages := leaf.ExtKeyUsage; len(usages) > 0 && !slices.Contains(usages, role.usage) && !slices.Contains(usages, x509.ExtKeyUsageAny) {
			return fmt.Errorf("the certificate of %q needs the extended key usages serverAuth and clientAuth", c.id)
		}
	}
	return nil
}
