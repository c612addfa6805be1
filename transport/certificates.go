package transport

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

var errNoCertificate = errors.New("the TLS config has no certificate")

// certificates is mutual TLS from the user's tls.Config. A node is both client
// and server, so what the config gives for one role also serves the other.
type certificates struct {
	id         string
	identities func(id string) []string // may be nil
	base       *tls.Config
	alpn       string
}

// ownHello stands in where a server's callback is asked without a client.
func (c *certificates) ownHello() *tls.ClientHelloInfo {
	return &tls.ClientHelloInfo{ServerName: c.id, SupportedProtos: []string{c.alpn}, SupportedVersions: []uint16{tls.VersionTLS13}}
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
	// crypto/tls would drop the checks that stand beside GetConfigForClient, and so let a revoked certificate in.
	if cfg.VerifyPeerCertificate == nil {
		cfg.VerifyPeerCertificate = c.base.VerifyPeerCertificate
	}
	if cfg.VerifyConnection == nil {
		cfg.VerifyConnection = c.base.VerifyConnection
	}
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
		return err == nil && c.checkName(leaf, c.id) == nil
	})
	return &cfg.Certificates[max(i, 0)], nil
}

// verifyOptions are those for a chain that is presented in a role.
func verifyOptions(user *tls.Config, chain []*x509.Certificate, role x509.ExtKeyUsage) x509.VerifyOptions {
	options := x509.VerifyOptions{Roots: user.RootCAs, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{role}, CurrentTime: time.Now()}
	if role == x509.ExtKeyUsageClientAuth {
		options.Roots = user.ClientCAs
	}
	if user.Time != nil {
		options.CurrentTime = user.Time()
	}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	return options
}

// verifyChain verifies the other side's chain as crypto/tls does, but for the host
// name. The user's own checks follow, and see the verified chains as usual.
func verifyChain(user *tls.Config, state tls.ConnectionState, role x509.ExtKeyUsage) (err error) {
	chain := state.PeerCertificates
	if len(chain) == 0 {
		return errors.New("the other side sent no certificate")
	}
	if state.VerifiedChains, err = chain[0].Verify(verifyOptions(user, chain, role)); err != nil {
		return err
	}
	if user.VerifyPeerCertificate != nil {
		var raw [][]byte
		for _, cert := range chain {
			raw = append(raw, cert.Raw)
		}
		if err := user.VerifyPeerCertificate(raw, state.VerifiedChains); err != nil {
			return err
		}
	}
	if user.VerifyConnection != nil {
		return user.VerifyConnection(state)
	}
	return nil
}

// checkName compares exactly. A wildcard or another case would let one
// certificate speak for several members.
func (c *certificates) checkName(leaf *x509.Certificate, id string) error {
	names := slices.Clone(leaf.DNSNames)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	wanted := []string{id}
	if c.identities != nil {
		wanted = c.identities(id)
	}
	if slices.ContainsFunc(wanted, func(name string) bool { return name != "" && slices.Contains(names, name) }) {
		return nil
	}
	return fmt.Errorf("the certificate of %q does not name it: its DNS and URI SANs are %q, and that ID's identities are %q", id, names, wanted)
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

// presentation is the chain that a node presents in one role, and how the node
// itself would verify that.
type presentation struct {
	chain   []*x509.Certificate
	options x509.VerifyOptions
}

// sameTrust reports whether both have the same issuer and CA pool, as after a plain renewal.
func (p *presentation) sameTrust(other *presentation) bool {
	a, b := p.chain[0], other.chain[0]
	return bytes.Equal(a.RawIssuer, b.RawIssuer) && bytes.Equal(a.AuthorityKeyId, b.AuthorityKeyId) && p.options.Roots.Equal(other.options.Roots)
}

// presented returns the node's chain for each role, or why one does not fit the node.
func (c *certificates) presented() (roles []*presentation, err error) {
	cfg, err := c.current(c.ownHello())
	if err != nil {
		return nil, err
	}
	for _, role := range []struct {
		request *tls.CertificateRequestInfo
		usage   x509.ExtKeyUsage
	}{{nil, x509.ExtKeyUsageServerAuth}, {&tls.CertificateRequestInfo{Version: tls.VersionTLS13}, x509.ExtKeyUsageClientAuth}} {
		cert, err := c.own(cfg, nil, role.request)
		if err != nil {
			return nil, err
		}
		leaf, err := leafOf(cert)
		if err != nil {
			return nil, err
		}
		if err := c.checkName(leaf, c.id); err != nil {
			return nil, err
		}
		if usages := leaf.ExtKeyUsage; len(usages) > 0 && !slices.Contains(usages, role.usage) && !slices.Contains(usages, x509.ExtKeyUsageAny) {
			return nil, fmt.Errorf("the certificate of %q needs the extended key usages serverAuth and clientAuth", c.id)
		}
		chain := []*x509.Certificate{leaf}
		for _, der := range cert.Certificate[1:] {
			intermediate, err := x509.ParseCertificate(der)
			if err != nil {
				return nil, fmt.Errorf("the chain of %q: %w", c.id, err)
			}
			chain = append(chain, intermediate)
		}
		roles = append(roles, &presentation{chain, verifyOptions(cfg, chain, role.usage)})
	}
	return roles, nil
}
