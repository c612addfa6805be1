package rsm

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

const day = 24 * time.Hour

// issued returns a certificate that is valid for a time from now on, with the chain
// below the root. With no ID it is an authority's, and with no parent a root's.
func issued(t *testing.T, parent *tls.Certificate, id string, from, until time.Duration) *tls.Certificate {
	public, key, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(from), NotAfter: time.Now().Add(until), BasicConstraintsValid: true}
	if template.IsCA = id == ""; template.IsCA {
		template.Subject = pkix.Name{CommonName: rand.Text()}
	} else {
		template.URIs = []*url.URL{{Scheme: "spiffe", Host: "example.org", Path: "/" + id}}
	}
	if parent == nil {
		parent = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent.Leaf, public, parent.PrivateKey)
	testkit.Must(t, err)
	cert := &tls.Certificate{PrivateKey: key}
	cert.Leaf, err = x509.ParseCertificate(der)
	testkit.Must(t, err)
	if parent.Leaf != template {
		cert.Certificate = append([][]byte{der}, parent.Certificate...)
	}
	return cert
}

func newRoot(t *testing.T) *tls.Certificate { return issued(t, nil, "", 0, 3650*day) }

func spiffeIDs(id string) []string { return []string{"spiffe://example.org/" + id} }

// presenting returns settings whose certificate the test can replace.
func presenting(cert *tls.Certificate, roots ...*tls.Certificate) (*tls.Config, *atomic.Pointer[tls.Certificate]) {
	current, pool := new(atomic.Pointer[tls.Certificate]), x509.NewCertPool()
	current.Store(cert)
	for _, root := range roots {
		pool.AddCert(root.Leaf)
	}
	return &tls.Config{RootCAs: pool, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil }}, current
}

// certify gives every node a certificate from parent, which lasts for a time.
func (v *virtual) certify(root, parent *tls.Certificate, until time.Duration) map[string]*atomic.Pointer[tls.Certificate] {
	current := map[string]*atomic.Pointer[tls.Certificate]{}
	v.each(func(cfg *Config) {
		cfg.Identities = spiffeIDs
		cfg.TLS, current[cfg.ID] = presenting(issued(v.t, parent, cfg.ID, 0, until), root)
	})
	return current
}

func (v *virtual) awaitCertificateProblem(id, cause string) {
	v.t.Helper()
	testkit.Await(v.t, id+" is not ready, and says "+cause, func() bool {
		st := v.nodes[id].Status()
		return !st.Ready && st.Problem != nil && strings.Contains(st.Problem.Error(), cause)
	})
}

func TestSecurityChangesWhileTheClusterServes(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.each(func(cfg *Config) { cfg.Store = &storage.Memory{} })
		type kind func(cfg *Config, use bool)
		plaintext := func(cfg *Config, _ bool) { cfg.AcceptPlaintext = true }
		newSecret := func() kind {
			secret := []byte(rand.Text())
			return func(cfg *Config, use bool) {
				if use {
					cfg.Secret = secret
				} else {
					cfg.AcceptSecrets = [][]byte{secret}
				}
			}
		}
		root := newRoot(t)
		certificates := func(cfg *Config, use bool) {
			settings, _ := presenting(issued(t, root, cfg.ID, 0, day), root)
			if cfg.Identities = spiffeIDs; use {
				cfg.TLS = settings
			} else {
				cfg.AcceptTLS = settings
			}
		}
		var want []string
		write := func(ids ...string) {
			for _, id := range ids {
				want = append(want, id)
				v.propose(id, id)
			}
		}
		round := func(use kind, accept ...kind) {
			for _, id := range v.ids {
				v.stop(id)
				write(v.live()...) // the other two are a quorum only if they can talk
				cfg := v.configs[id]
				cfg.Secret, cfg.TLS, cfg.Identities, cfg.AcceptSecrets, cfg.AcceptTLS, cfg.AcceptPlaintext = nil, nil, nil, nil, nil, false
				use(cfg, true)
				for _, k := range accept {
					k(cfg, false)
				}
				v.start(id)
				v.awaitVoters(v.ids...)
				if got := v.nodes[id].Status().Plaintext; got != cfg.AcceptPlaintext {
					t.Errorf("%s says that it accepts plaintext: %v", id, got)
				}
			}
		}
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		path := []kind{plaintext, newSecret(), newSecret(), certificates, newSecret(), plaintext, certificates, plaintext}
		if testing.Short() {
			path = path[:2] // package transport tests each step of every change
		}
		for i, to := range path[1:] {
			round(path[i], to)
			round(to, path[i])
			round(to)
		}
		v.wantEverywhere(want...)
		if logs := v.logs.String(); strings.Contains(logs, "TLS: ") || strings.Contains(logs, "tls: ") || strings.Contains(logs, "TLS or a secret") ||
			strings.Contains(logs, "secrets differ") {
			t.Error("a handshake was refused for its security")
		}
	})
}

func TestNodesWhoseCertificatesExpireWarnAndAreNotReadyButServe(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		const lifetime = 32 * time.Second
		root, expiry := newRoot(t), time.Now().Add(lifetime)
		current := v.certify(root, root, lifetime)
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		if st := v.nodes["a"].Status(); !st.CertificateExpiry.Equal(expiry) || st.Plaintext {
			t.Fatalf("the status is %+v, want the expiry %v", st, expiry)
		}
		v.awaitLog("certificate expires soon")
		if left := time.Until(expiry); left <= 0 || left > lifetime/4 || !v.nodes["a"].Status().Ready {
			t.Fatalf("the warning came %v ahead, and the status is %+v", left, v.nodes["a"].Status())
		}
		for _, id := range v.ids {
			v.awaitCertificateProblem(id, "certificate expired at")
		}
		if late := time.Since(expiry); late > time.Second {
			t.Errorf("the nodes were ready until %v after the expiry", late)
		}
		v.propose("a", "over the open connections")

		// A node that starts meanwhile is mended by a renewal too.
		v.stop("c")
		v.start("c")
		v.awaitCertificateProblem("c", "certificate expired at")
		for id, cert := range current {
			cert.Store(issued(t, root, id, 0, day))
		}
		v.awaitVoters(v.ids...)
		if st := v.nodes["c"].Status(); st.Problem != nil || time.Until(st.CertificateExpiry) < day/2 {
			t.Fatalf("after the renewal the status is %+v", st)
		}
	})
}

func TestANodeFindsWhatIsWrongWithItsNewCertificate(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		root := newRoot(t)
		middle := issued(t, root, "", 0, day)
		current := v.certify(root, middle, 2*day)["a"]
		good := current.Load()
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		if got := v.nodes["a"].Status().CertificateExpiry; !got.Equal(middle.Leaf.NotAfter) {
			t.Errorf("the expiry is %v, want the intermediate's, %v", got, middle.Leaf.NotAfter)
		}
		bare := *good
		bare.Certificate = bare.Certificate[:1]
		for cause, cert := range map[string]*tls.Certificate{
			"not valid before":         issued(t, middle, "a", day/2, day),
			"not trusted by its own":   issued(t, newRoot(t), "a", 0, day),
			"the intermediates follow": &bare,
			"the authority":            issued(t, issued(t, root, "", -day, -time.Hour), "a", 0, day),
			"does not name it":         issued(t, middle, "b", 0, day),
			"has no certificate":       nil,
		} {
			current.Store(cert)
			v.awaitCertificateProblem("a", cause)
			current.Store(good)
			v.awaitVoters(v.ids...)
		}
	})
}

func TestACertificateThatStopsNothingLeavesANodeReady(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		size    int
		set     func(*testing.T, *virtual)
		warning string
	}{
		"each trusts only the other's authority": {2, func(t *testing.T, v *virtual) {
			roots := []*tls.Certificate{newRoot(t), newRoot(t)}
			for i, id := range v.ids {
				v.configs[id].TLS, _ = presenting(issued(t, roots[i], id, 0, day), roots[1-i])
			}
		}, "peers may refuse"},
		"it is only accepted": {2, func(t *testing.T, v *virtual) {
			root, secret := newRoot(t), []byte(rand.Text())
			v.certify(root, root, -time.Second)
			v.each(func(cfg *Config) { cfg.Secret, cfg.TLS, cfg.AcceptTLS = secret, nil, cfg.TLS })
		}, "certificate expired at"},
		"the node is alone": {1, func(t *testing.T, v *virtual) {
			root := newRoot(t)
			v.certify(root, root, -time.Second)
		}, "certificate expired at"},
	} {
		t.Run(name, func(t *testing.T) {
			diskless(t, c.size, memnet.Link{}, func(t *testing.T, v *virtual) {
				c.set(t, v)
				v.each(func(cfg *Config) { cfg.Identities = spiffeIDs }).start(v.ids...)
				v.awaitVoters(v.ids...)
				v.awaitLog(c.warning)
				for range 12 {
					time.Sleep(time.Second)
					if slices.ContainsFunc(v.ids, func(id string) bool { return !v.nodes[id].Status().Ready }) {
						t.Fatal("a node is not ready")
					}
				}
			})
		})
	}
}

// As when a certificate has been replaced and its key not yet, or descriptors have run out.
func TestACertificateThatFailsToLoadForAMomentCostsNoReadiness(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		root := newRoot(t)
		current := v.certify(root, root, day)["a"]
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		good := current.Swap(nil)
		for i := range 20 {
			if time.Sleep(time.Second); i == 8 {
				current.Store(good)
			}
			if st := v.nodes["a"].Status(); !st.Ready || st.Problem != nil || !st.CertificateExpiry.Equal(good.Leaf.NotAfter) {
				t.Fatalf("after %d s the status is %+v", i+1, st)
			}
		}
		v.awaitLog("has no certificate")
	})
}

func TestAnAuthorityThatOutlivesShortCertificatesIsWarnedOfAhead(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		age, left time.Duration
		warns     bool
	}{
		"a root of ten years":        {3630 * day, 20 * day, true},
		"one that SPIRE will rotate": {20*time.Hour + 30*time.Minute, 3*time.Hour + 30*time.Minute, false},
	} {
		diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
			root := issued(t, nil, "", -c.age, c.left)
			v.certify(root, root, time.Hour)
			v.start(v.ids...)
			if logs := v.logs.String(); strings.Contains(logs, "expires soon") != c.warns || strings.Contains(logs, root.Leaf.Subject.CommonName) != c.warns {
				t.Errorf("with %s, the log is:\n%s", name, logs)
			}
		})
	}
}

// Each change looks right to the node that makes it, and its open connections hide the rest.
func TestANodeTriesItsChangedCertificateOrPoolOnItsPeers(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(t *testing.T, old, fresh *tls.Certificate) *tls.Config{
		"the others lack its new authority": func(t *testing.T, old, fresh *tls.Certificate) *tls.Config {
			settings, _ := presenting(issued(t, fresh, "a", 0, day), old, fresh)
			return settings
		},
		"it has dropped their authority": func(t *testing.T, _, fresh *tls.Certificate) *tls.Config {
			settings, _ := presenting(issued(t, fresh, "a", 0, day), fresh)
			return settings
		},
	} {
		t.Run(name, func(t *testing.T) {
			virtually(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
				old := newRoot(t)
				v.certify(old, old, day)
				var settings atomic.Pointer[tls.Config]
				settings.Store(v.configs["a"].TLS)
				v.configs["a"].TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return settings.Load(), nil }}
				v.start(v.ids...)
				v.awaitVoters(v.ids...)
				settings.Store(change(t, old, newRoot(t)))
				v.awaitLog("a new connection to a peer is refused")
				v.awaitVoters(v.ids...)
			})
		})
	}
}
