package rsm

import (
	"crypto/tls"
	"net"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/memnet"
)

// The multiplexer ends TLS, and takes only hellos with the right names. Gossip passes it, or
// the priorities would not count.
func TestAClusterRunsBehindMultiplexers(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		root, plugIn := newRoot(t), v.prepare
		certificates := v.certify(root, root, day)
		v.prepare = func(id string, cfg *Config) {
			plugIn(id, cfg)
			cfg.ALPN, cfg.ServerName = "mine", func(addr string) string {
				host, _, _ := net.SplitHostPort(addr)
				return host + ".example"
			}
			cfg.Priority, cfg.Identities = slices.Index(v.ids, id), spiffeIDs
			own := cfg.ServerName(cfg.Advertise)
			cfg.Listener = tls.NewListener(cfg.Listener, &tls.Config{
				NextProtos: []string{"h2", "mine"}, ClientAuth: tls.RequestClientCert,
				GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
					if hello.ServerName != own {
						t.Errorf("%s is asked for as %q", own, hello.ServerName)
					}
					return certificates[id].Load(), nil
				},
			})
		}
		v.start(v.ids...)
		if got := v.coordinator(); got != "c" {
			t.Errorf("%s coordinates", got)
		}
		v.propose("a", "x")
		v.wantEverywhere("x")
	})
}
