package transport

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/hex"
	"errors"
	mathrand "math/rand/v2"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// kind is one kind of security, to use or only to accept.
type kind struct{ use, accept option }

func acceptPlaintext(c *Config, _ *timing) { c.AcceptPlaintext = true }

func kinds(ca authority) map[string]kind {
	secret := func(s string) kind {
		return kind{withSecret(s), func(c *Config, _ *timing) { c.AcceptSecrets = append(c.AcceptSecrets, []byte(s)) }}
	}
	return map[string]kind{
		"plaintext":      {acceptPlaintext, acceptPlaintext},
		"a secret":       secret(testSecret),
		"another secret": secret(otherSecret),
		"certificates":   {ca.certify, func(c *Config, _ *timing) { c.AcceptTLS = ca.trusting(ca.issue(c.Self.ID)) }},
	}
}

// shake returns the outcome of a handshake in each direction.
func shake(t *testing.T, a, b *node) (out, in error) {
	_, out = a.Discover(t.Context(), b.cfg.Advertise)
	_, in = b.Discover(t.Context(), a.cfg.Advertise)
	return out, in
}

func TestEachStepOfAChangeTalksToTheNextAndToNoStranger(t *testing.T) {
	all := kinds(newAuthority(t))
	for fromName, from := range all {
		for toName, to := range all {
			if fromName >= toName { // the opposite change has the same steps
				continue
			}
			t.Run(fromName+" to "+toName, func(t *testing.T) {
				var last *node
				for i, step := range [][]option{{from.use}, {from.use, to.accept}, {to.use, from.accept}, {to.use}} {
					n := startNode(t, string(rune('a'+i)), testkit.NewPort(t), nil, step...)
					twin := startNode(t, "twin", testkit.NewPort(t), nil, step...)
					testkit.Must(t, errors.Join(shake(t, n, twin)))
					if last != nil {
						testkit.Must(t, errors.Join(shake(t, last, n)))
					}
					last = n
					strangers := map[string]option{"a third secret": withSecret(rand.Text()), "another CA": newAuthority(t).certify}
					for name, k := range all {
						if held := name == fromName && i < 3 || name == toName && i > 0; !held {
							strangers[name] = k.use
						}
					}
					for name, option := range strangers {
						stranger := startNode(t, "stranger", testkit.NewPort(t), nil, option)
						if _, err := stranger.Discover(t.Context(), n.cfg.Advertise); !IsRefusal(err) {
							t.Errorf("at step %d, a dialer with %s got %v", i, name, err)
						}
					}
				}
			})
		}
	}
}

// Each client trusts the listener, so only the listener's own check can refuse it.
func TestAListenerThatAcceptsBothKindsChecksEach(t *testing.T) {
	ca := newAuthority(t)
	k := kinds(ca)
	vetoing := func(c *Config, _ *timing) {
		for _, cfg := range []*tls.Config{c.TLS, c.AcceptTLS} {
			if cfg != nil {
				cfg.VerifyConnection = func(state tls.ConnectionState) error {
					if len(state.VerifiedChains[0][0].DNSNames) > 1 {
						return errors.New("revoked")
					}
					return nil
				}
			}
		}
	}
	for _, options := range [][]option{{k["a secret"].use, k["certificates"].accept, vetoing}, {ca.certify, k["a secret"].accept, vetoing}} {
		b := startNode(t, "b", testkit.NewPort(t), nil, options...)
		for cause, cert := range map[string]*tls.Certificate{
			"unknown authority":      newAuthority(t).issue("a"),
			"has expired":            ca.issue("a", expired),
			"does not name it":       ca.issue("c"),
			"revoked":                ca.issue("a", func(c *x509.Certificate) { c.DNSNames = []string{"a", "revoked"} }),
			"incompatible key usage": ca.issue("a", func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} }),
		} {
			a := startNode(t, "a", testkit.NewPort(t), nil, withTLS(ca.trusting(cert)), k["a secret"].accept)
			if _, err := a.Discover(t.Context(), b.cfg.Advertise); !IsRefusal(err) {
				t.Fatalf("%s: the dialer got %v", cause, err)
			}
			b.logs.await(t, cause)
		}
	}
}

func TestPlaintextIsLoggedAndNeverFallenBackTo(t *testing.T) {
	port := testkit.NewPort(t)
	b := startNode(t, "b", port, nil, withSecret(testSecret), acceptPlaintext)
	b.logs.await(t, "this node accepts plaintext")
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {port.Addr()}})
	a.post("b", beat(1))
	b.expect(t, 1)
	b.logs.await(t, `"accepted a plaintext connection" peer=a`)
	_, err := b.Discover(t.Context(), a.cfg.Advertise)
	wantRefusal(t, err, errPlainListener.Error())
}

func TestMuddledSettingsAreRefused(t *testing.T) {
	ca := newAuthority(t)
	good, secret := ca.trusting(ca.issue("a")), []byte(testSecret)
	for cause, cfg := range map[string]Config{
		"AcceptSecrets and AcceptTLS alone": {AcceptSecrets: [][]byte{secret}},
		"alone secure nothing":              {AcceptTLS: good},
		"AcceptSecrets[1] has 0 bytes":      {Secret: secret, AcceptSecrets: [][]byte{secret, nil}},
		"the limit is 16":                   {Secret: secret, AcceptSecrets: make([][]byte, 17)},
		"both TLS and AcceptTLS":            {TLS: good, AcceptTLS: good},
		"no CA pool":                        {Secret: secret, AcceptTLS: &tls.Config{}},
		"there are Identities":              {Secret: secret, Identities: func(string) []string { return nil }},
		`identities are ["a.svc"]`:          {TLS: good, Identities: func(id string) []string { return []string{id + ".svc"} }},
	} {
		cfg.Self.ID = "a"
		wantError(t, cfg.CheckSecurity(), cause)
	}
}

func TestIdentitiesSayWhoseCertificateItIs(t *testing.T) {
	root := newAuthority(t)
	middle := authority{t, root.issue("middle", asAuthority)}
	names := map[string][]string{"a": {"spiffe://example.org/ns/prod/sa/east"}, "b": {"old.example", "kv-1.kv.prod.svc"}}
	holding := func(san string) option {
		cert := middle.issue(san, func(c *x509.Certificate) {
			c.Subject, c.ExtKeyUsage = pkix.Name{}, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
		})
		cert.Certificate = cert.Certificate[:2] // issuers leave the root out
		return func(c *Config, _ *timing) {
			c.TLS, c.Identities = root.trusting(cert), func(id string) []string { return names[id] }
		}
	}
	b := startNode(t, "b", testkit.NewPort(t), nil, holding(names["b"][1]))
	testkit.Must(t, errors.Join(shake(t, startNode(t, "a", testkit.NewPort(t), nil, holding(names["a"][0])), b)))
	for _, c := range [][2]string{{"a", "a"}, {"a", names["b"][1]}, {"a", names["a"][0] + "/x"}, {"unlisted", "unlisted"}} {
		out, in := shake(t, startNode(t, c[0], testkit.NewPort(t), nil, holding(c[1])), b)
		wantRefusal(t, out, "does not name it")
		wantRefusal(t, in, "does not name it")
	}
}

func TestASecretIsTheSameHoweverItWasSaved(t *testing.T) {
	wide := strings.Join(strings.Split(testSecret+"\r\n", ""), "\x00")
	forms := []string{testSecret, testSecret + "\n", "\ufeff" + testSecret, "\xff\xfe" + wide + "\x00", "\xfe\xff\x00" + wide}
	for _, one := range forms {
		a := startNode(t, "a", testkit.NewPort(t), nil, withSecret(one))
		for _, other := range forms {
			testkit.Must(t, errors.Join(shake(t, a, startNode(t, "b", testkit.NewPort(t), nil, withSecret(other)))))
		}
		if out, in := shake(t, a, startNode(t, "b", testkit.NewPort(t), nil, withSecret("\ufeff"+otherSecret))); !IsRefusal(out) || !IsRefusal(in) {
			t.Errorf("%q and another secret gave %v and %v", one, out, in)
		}

		// The first release knows only the key of the very bytes, and offers no protocol.
		literal, err := deriveCertificate([]byte(one))
		testkit.Must(t, err)
		first := harden(&tls.Config{
			Certificates: []tls.Certificate{*literal}, InsecureSkipVerify: true, ClientAuth: tls.RequireAnyClientCert,
			VerifyConnection: func(state tls.ConnectionState) error {
				if !shows(state, literal) {
					t.Errorf("with %q, a node shows the first release a key that it does not know", one)
				}
				return nil
			},
		})
		dialer, err := a.security.dialer("")
		testkit.Must(t, err)
		testkit.Must(t, errors.Join(shakeOverPipe(dialer, first), shakeOverPipe(first, a.security.listener())))
	}
}

func TestOnlyAPlainlyWeakSecretGetsAWarning(t *testing.T) {
	for _, weak := range []string{
		string(make([]byte, 32)), "0123456789abcdef0123456789abcdef", "abcdefghijklmnopqrstuvwxyz", "hunter42hunter42", "9f86d081884c7d65",
		"correct horse battery staple", "MyP4sswordIsVerySecret", "changeme12345678!", "our-prod-key-2024", "\xff\xfek\x00q\x007\x00z\x00!\x00p\x002\x00m\x00",
		"$(openssl rand -hex 32)", "${KV_PEER_KEY_2024}", "{{ .Values.peerKey }}", "/etc/kv/peer.key", "THIS_IS_OUR_PEER_KEY", "correcthorsebatterystaple",
	} {
		if guessable([]byte(weak)) == "" {
			t.Errorf("%q passes as random", weak)
		}
	}
	source, raw := mathrand.NewChaCha8([32]byte{}), make([]byte, 16)
	for range 500 {
		_, _ = source.Read(raw) // it never fails
		for _, secret := range []string{hex.EncodeToString(raw), base64.StdEncoding.EncodeToString(raw), base64.RawURLEncoding.EncodeToString(raw), string(raw)} {
			if sign := guessable([]byte(secret)); sign != "" {
				t.Errorf("%q is random, but is told that %s", secret, sign)
			}
		}
	}
	n := startNode(t, "a", testkit.NewPort(t), nil, withSecret("Zx8uT3kq0Lw7Hn5RbV2yCg"), kinds(authority{})["a secret"].accept)
	if logs := n.logs.String(); strings.Count(logs, "a secret is not random") != 1 || !strings.Contains(logs, "AcceptSecrets[0]") {
		t.Errorf("the log is:\n%s", logs)
	}
}

func TestChecksBesideGetConfigForClientStillRun(t *testing.T) {
	ca, revoked := newAuthority(t), errors.New("revoked")
	b := startNode(t, "b", testkit.NewPort(t), nil, ca.certify)
	for _, cfg := range []*tls.Config{
		{VerifyConnection: func(tls.ConnectionState) error { return revoked }},
		{VerifyPeerCertificate: func([][]byte, [][]*x509.Certificate) error { return revoked }},
	} {
		cfg.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return ca.trusting(ca.issue("a")), nil }
		a := startNode(t, "a", testkit.NewPort(t), nil, withTLS(cfg))
		out, in := shake(t, a, b)
		wantRefusal(t, out, "revoked")
		wantRefusal(t, in, "bad certificate")
	}
}

func TestIdentitiesIsNotAskedAboutWhatIsNoID(t *testing.T) {
	ca := newAuthority(t)
	b := startNode(t, "b", testkit.NewPort(t), nil, ca.certify, func(c *Config, _ *timing) {
		c.Identities = func(id string) []string {
			if id != "b" {
				t.Errorf("Identities was asked about an ID of %d bytes", len(id))
			}
			return []string{id}
		}
	})
	for _, id := range []string{"", strings.Repeat("x", maxID+1)} {
		_, err := startNode(t, id, testkit.NewPort(t), nil, withTLS(ca.trusting(ca.issue("a")))).Discover(t.Context(), b.cfg.Advertise)
		wantRefusal(t, err, "where the limits are")
	}
}

func TestAnAcceptedCredentialIsLoggedWithWhoUsesIt(t *testing.T) {
	k := kinds(newAuthority(t))
	for _, c := range []struct{ used, accepted, which string }{
		{"a secret", "another secret", "AcceptSecrets[0]"}, {"a secret", "certificates", "AcceptTLS"}, {"certificates", "a secret", "AcceptSecrets[0]"},
	} {
		used, accepted := k[c.used], k[c.accepted]
		b := startNode(t, "b", testkit.NewPort(t), nil, used.use, accepted.accept)
		b.logs.await(t, "this node accepts a credential that it does not use")
		for id, options := range map[string][]option{"same": {used.use}, "other": {accepted.use, used.accept}} {
			startNode(t, id, testkit.NewPort(t), peers{"b": {b.cfg.Advertise}}, options...).post("b", beat(1))
			b.expect(t, 1)
		}
		if logs := b.logs.String(); !strings.Contains(logs, "peer=other which="+c.which) || strings.Contains(logs, "peer=same") {
			t.Errorf("with %s, accepting %s, the log is:\n%s", c.used, c.accepted, logs)
		}
	}
}
