package rsm

import (
	"cmp"
	"time"

	"github.com/heardof/heardof/transport"
)

// secured returns a transport's settings with the node's security added.
func (c *Config) secured(t transport.Config) transport.Config {
	t.Secret, t.TLS, t.Identities = c.Secret, c.TLS, c.Identities
	t.AcceptSecrets, t.AcceptTLS, t.AcceptPlaintext = c.AcceptSecrets, c.AcceptTLS, c.AcceptPlaintext
	t.ALPN, t.ServerName = c.ALPN, c.ServerName
	return t
}

// plaintext reports whether connections need no proof.
func (c *Config) plaintext() bool { return c.AcceptPlaintext || c.Secret == nil && c.TLS == nil }

// certificateCheck is what the transport last found of the node's own certificate.
type certificateCheck struct {
	expires time.Time
	problem error
}

func (w *network) noteCertificate(expires time.Time, problem error) {
	w.certificate.Store(&certificateCheck{expires, problem})
}

// addSecurity completes a status. The certificate's problem goes before any other,
// as it explains the refusals that follow from it. A cluster's only member needs no
// connection, so it stays ready.
func (n *Node) addSecurity(st *Status) {
	st.Plaintext = n.cfg.plaintext()
	if check := n.network.certificate.Load(); check != nil {
		st.CertificateExpiry, st.Problem = check.expires, cmp.Or(check.problem, st.Problem)
		st.Ready = st.Ready && (check.problem == nil || len(st.Members) == 1)
	}
}
