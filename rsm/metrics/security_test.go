package metrics_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

func TestMetricsShowSecurity(t *testing.T) {
	public, key, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	template := &x509.Certificate{DNSNames: []string{"a"}, NotAfter: time.Unix(1e9, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	testkit.Must(t, err)
	leaf, err := x509.ParseCertificate(der)
	testkit.Must(t, err)
	settings := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, RootCAs: x509.NewCertPool()}
	settings.RootCAs.AddCert(leaf)

	c := newCluster(t)
	c.open(rsm.Config{ID: "a", Peers: map[string]string{"a": testkit.Address(t)}, TLS: settings})
	c.open(rsm.Config{ID: "b", Peers: map[string]string{"b": testkit.Address(t)}})
	got := c.await(map[string]float64{
		`certificate_expiry_timestamp_seconds{member="a"}`: 1e9, `problem{member="a"}`: 1,
		`accepts_plaintext{member="a"}`: 0, `accepts_plaintext{member="b"}`: 1,
	})
	if _, ok := got[`certificate_expiry_timestamp_seconds{member="b"}`]; ok {
		t.Error("a node without a certificate has an expiry")
	}
	c.lint()
}
