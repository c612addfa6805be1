package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

const testSecret, otherSecret = "0123456789abcdef", "0123456789abcdeF"

func withSecret(secret string) option {
	return func(c *Config, _ *timing) { c.Secret = []byte(secret) }
}

func withTLS(cfg *tls.Config) option { return func(c *Config, _ *timing) { c.TLS = cfg } }

func plain(*Config, *timing) {}

// authority issues certificates.
type authority struct {
	t    testing.TB
	cert *tls.Certificate
}

func asAuthority(c *x509.Certificate) {
	c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign
}

func expired(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }

func newAuthority(t testing.TB) authority {
	return authority{t, authority{t: t}.issue(rand.Text(), asAuthority)}
}

// issue signs with the new key itself if the authority has no certificate.
func (a authority) issue(name string, changes ...func(*x509.Certificate)) *tls.Certificate {
	public, key, err := ed25519.GenerateKey(nil)
	testkit.Must(a.t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	if uri, err := url.Parse(name); err == nil && strings.Contains(name, "://") {
		template.URIs = []*url.URL{uri}
	} else {
		template.DNSNames = []string{name}
	}
	for _, change := range changes {
		change(template)
	}
	parent := a.cert
	if parent == nil {
		parent = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent.Leaf, public, parent.PrivateKey)
	testkit.Must(a.t, err)
	leaf, err := x509.ParseCertificate(der)
	testkit.Must(a.t, err)
	return &tls.Certificate{Certificate: append([][]byte{der}, parent.Certificate...), PrivateKey: key, Leaf: leaf}
}

func (a authority) pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.cert.Leaf)
	return pool
}

// trusting returns a config that presents cert and trusts a.
func (a authority) trusting(cert *tls.Certificate) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{*cert}, RootCAs: a.pool()}
}

// certify gives each node a certificate for its own ID.
func (a authority) certify(c *Config, _ *timing) { c.TLS = a.trusting(a.issue(c.Self.ID)) }
