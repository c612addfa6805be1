package transport

import (
	"bytes"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// tap records all that the connections of a listener read.
type tap struct {
	net.Listener
	seen *logBuffer
}

type tappedConn struct {
	net.Conn
	seen *logBuffer
}

func (l tap) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tappedConn{conn, l.seen}, err
}

func (c tappedConn) Read(p []byte) (int, error) { return io.TeeReader(c.Conn, c.seen).Read(p) }

func TestEverythingIsCarriedAndEncrypted(t *testing.T) {
	const text = "for members only"
	for name, mode := range map[string]option{"plain": plain, "secret": withSecret(testSecret), "TLS": newAuthority(t).certify} {
		t.Run(name, func(t *testing.T) {
			seen, packets := newLogBuffer(), make(chan []byte, 1)
			a, b := startPair(t, mode, func(c *Config, _ *timing) { c.Listener = tap{c.Listener, seen} })
			b.Handle(echoService, &Handler{Stream: echo, Packet: func(_ log.Member, p []byte) { packets <- p }})
			big := &log.Message{Kind: log.KindBatch, Slot: 2, Data: bytes.Repeat([]byte(text), maxTLSHandshake)}
			for _, m := range []*log.Message{{Kind: log.KindBeat, Slot: 1, Body: []byte(text)}, big} {
				a.post("b", m)
				if got := b.expect(t, m.Slot).msg; !bytes.Equal(got.Body, m.Body) || !bytes.Equal(got.Data, m.Data) {
					t.Fatalf("slot %d changed on the way", m.Slot)
				}
			}
			a.SendPacket("b", echoService, []byte(text))
			testkit.Receive(t, packets)
			stream := dialEcho(t.Context(), t, a)
			_, err := io.WriteString(stream, text)
			testkit.Must(t, err)
			_, err = io.ReadFull(stream, make([]byte, len(text)))
			testkit.Must(t, err)
			_, err = a.Discover(t.Context(), b.cfg.Advertise)
			testkit.Must(t, err)
			for _, known := range []string{text, magic} {
				if visible := strings.Contains(seen.String(), known); visible != (name == "plain") {
					t.Errorf("%q is visible on the wire: %v", known, visible)
				}
			}
		})
	}
}

func TestMismatchesAreExplainedOnBothSides(t *testing.T) {
	ca, other := newAuthority(t), newAuthority(t)
	const untrusted, unknown, differ = "does not trust this node's certificate", "unknown authority", "the secrets differ"
	presenting := func(cert *tls.Certificate) option { return withTLS(ca.trusting(cert)) }
	vetoing := func(id string) option {
		cfg := ca.trusting(ca.issue(id))
		cfg.VerifyPeerCertificate = func(_ [][]byte, chains [][]*x509.Certificate) error {
			return errors.New("revoked: " + chains[0][0].DNSNames[0])
		}
		return withTLS(cfg)
	}
	for name, c := range map[string]struct {
		dialer, listener         option
		dialerSays, listenerSays string
	}{
		"plain to secret":     {plain, withSecret(testSecret), errPlainDialer.Error(), errPlainDialer.Error()},
		"plain to TLS":        {plain, ca.certify, errPlainDialer.Error(), errPlainDialer.Error()},
		"TLS to plain":        {ca.certify, plain, errPlainListener.Error(), errPlainListener.Error()},
		"wrong secret":        {withSecret(otherSecret), withSecret(testSecret), differ, differ},
		"secret to TLS":       {withSecret(testSecret), ca.certify, "uses certificates", "uses a secret"},
		"TLS to secret":       {ca.certify, withSecret(testSecret), unknown, "uses certificates"},
		"dialer's CA":         {presenting(other.issue("a")), ca.certify, untrusted, unknown},
		"listener's CA":       {ca.certify, presenting(other.issue("b")), unknown, untrusted},
		"dialer expired":      {presenting(ca.issue("a", expired)), ca.certify, "expired certificate", "has expired"},
		"listener expired":    {ca.certify, presenting(ca.issue("b", expired)), "has expired", untrusted},
		"dialer's name":       {presenting(ca.issue("c")), ca.certify, `"a" does not name it`, `"a" does not name it`},
		"listener's name":     {ca.certify, presenting(ca.issue("B")), `"b" does not name it`, `"b" does not name it`},
		"dialer's own veto":   {vetoing("a"), ca.certify, "revoked: b", untrusted},
		"listener's own veto": {ca.certify, vetoing("b"), untrusted, "revoked: a"},
	} {
		t.Run(name, func(t *testing.T) {
			port := testkit.NewPort(t)
			b := startNode(t, "b", port, nil, c.listener)
			a := startNode(t, "a", testkit.NewPort(t), peers{"b": {port.Addr()}}, c.dialer, noRetries)
			a.post("b", beat(1))
			wantRefusal(t, testkit.Receive(t, a.refusals), c.dialerSays)
			a.logs.await(t, c.dialerSays)
			b.logs.await(t, c.listenerSays)
			_, err := a.Discover(t.Context(), port.Addr())
			wantRefusal(t, err, c.dialerSays)
			_, err = a.Dial(t.Context(), "b", echoService)
			if !IsRefusal(err) || len(b.events) != 0 || b.peer("a") != nil {
				t.Fatalf("the dialer got in; its stream gave %v", err)
			}
			if logs := a.logs.String() + b.logs.String(); strings.Contains(logs, testSecret[:15]) {
				t.Fatalf("a secret is in the log:\n%s", logs)
			}
		})
	}
}

// A node with other settings gives up first, so only a client that checks
// nothing shows that the listener checks.
func TestTheListenerDemandsProof(t *testing.T) {
	ca := newAuthority(t)
	for name, mode := range map[string]option{"secret": withSecret(testSecret), "TLS": ca.certify} {
		_, addr := startAlone(t, mode)
		for client, cfg := range map[string]*tls.Config{
			"no certificate":    {},
			"other certificate": {Certificates: []tls.Certificate{*newAuthority(t).issue("b")}},
			"TLS 1.2":           {Certificates: []tls.Certificate{*ca.issue("b")}, MaxVersion: tls.VersionTLS12},
		} {
			cfg.InsecureSkipVerify = true
			conn, h := tls.Client(dialRaw(t, addr), cfg), helloFromB(laneUrgent)
			_ = writeGreeting(conn, magic, &h)
			if a, err := readOpening[answer](conn); err == nil || !strings.Contains(err.Error(), "remote error") {
				t.Errorf("%s, %s: got %+v, %v", name, client, a, err)
			}
		}
	}
}

func TestAnOverlongTLSHandshakeIsCutOff(t *testing.T) {
	ca := newAuthority(t)
	long := ca.issue("a")
	for len(long.Certificate)*len(long.Certificate[0]) < maxTLSHandshake {
		long.Certificate = append(long.Certificate, long.Certificate[0])
	}
	port := testkit.NewPort(t)
	b := startNode(t, "b", port, nil, ca.certify)
	startNode(t, "a", testkit.NewPort(t), peers{"b": {port.Addr()}}, withTLS(ca.trusting(long)), noRetries)
	b.logs.await(t, errLongHandshake.Error())
}

func TestURINamesAndIntermediates(t *testing.T) {
	root := newAuthority(t)
	middle := authority{t, root.issue("middle", asAuthority)}
	const idA, idB = "spiffe://example.org/a", "spiffe://example.org/b"
	port := testkit.NewPort(t)
	b := startNode(t, idB, port, nil, withTLS(root.trusting(middle.issue(idB))))
	a := startNode(t, idA, testkit.NewPort(t), peers{idB: {port.Addr()}}, withTLS(root.trusting(middle.issue(idA))))
	a.post(idB, beat(1))
	b.expect(t, 1)
}

func TestRotationNeedsNoRestart(t *testing.T) {
	old, fresh := newAuthority(t), newAuthority(t)
	var now atomic.Pointer[authority]
	for name, cfg := range map[string]*tls.Config{
		"GetCertificate": {RootCAs: fresh.pool(), GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return now.Load().issue("a"), nil
		}},
		"GetClientCertificate": {ClientCAs: fresh.pool(), GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return now.Load().issue("a"), nil
		}},
		"GetConfigForClient": {GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			return now.Load().trusting(now.Load().issue("a")), nil
		}},
	} {
		a := startNode(t, "a", testkit.NewPort(t), nil, withTLS(cfg))
		b := startNode(t, "b", testkit.NewPort(t), nil, fresh.certify)
		for _, ca := range []*authority{&old, &fresh} {
			now.Store(ca)
			testkit.Must(t, CheckSecurity("a", cfg, nil))
			_, out := a.Discover(t.Context(), b.cfg.Advertise)
			_, in := b.Discover(t.Context(), a.cfg.Advertise)
			if ca == &old && (!IsRefusal(out) || !IsRefusal(in)) || ca == &fresh && (out != nil || in != nil) {
				t.Errorf("%s, rotated %v: dialling gave %v, and listening %v", name, ca == &fresh, out, in)
			}
		}
	}
}

func TestCheckSecurity(t *testing.T) {
	ca := newAuthority(t)
	good := ca.trusting(ca.issue("a"))
	changed := func(change func(*tls.Config)) *tls.Config {
		cfg := good.Clone()
		change(cfg)
		return cfg
	}
	testkit.Must(t, CheckSecurity("a", nil, nil))
	testkit.Must(t, CheckSecurity("a", good, nil))
	testkit.Must(t, CheckSecurity("a", nil, []byte(testSecret)))
	testkit.Must(t, CheckSecurity("a", changed(func(c *tls.Config) { c.Certificates = []tls.Certificate{*ca.issue("x"), *ca.issue("a")} }), nil))
	wantError(t, CheckSecurity("a", good, []byte(testSecret)), "both TLS and Secret")
	wantError(t, CheckSecurity("a", nil, []byte(testSecret[1:])), "has 15 bytes")
	wantError(t, CheckSecurity("a", nil, []byte{}), "has 0 bytes")
	wantError(t, CheckSecurity("a.x", ca.trusting(ca.issue("*.x")), nil), "does not name it")
	for cause, cfg := range map[string]*tls.Config{
		"no certificate":     changed(func(c *tls.Config) { c.Certificates = nil }),
		"no private key":     ca.trusting(&tls.Certificate{Certificate: good.Certificates[0].Certificate}),
		"no CA pool":         changed(func(c *tls.Config) { c.RootCAs = nil }),
		"empty CA pool":      changed(func(c *tls.Config) { c.RootCAs = x509.NewCertPool() }),
		"InsecureSkipVerify": changed(func(c *tls.Config) { c.InsecureSkipVerify = true }),
		"rules out TLS 1.3":  changed(func(c *tls.Config) { c.MaxVersion = tls.VersionTLS12 }),
		`SANs are ["b"]`:     ca.trusting(ca.issue("b")),
		"SANs are []":        ca.trusting(ca.issue("a", func(c *x509.Certificate) { c.DNSNames = nil })),
		"clientAuth": ca.trusting(ca.issue("a", func(c *x509.Certificate) {
			c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
		})),
		"does not exist": changed(func(c *tls.Config) {
			c.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return nil, os.ErrNotExist }
		}),
	} {
		wantError(t, CheckSecurity("a", cfg, nil), cause)
	}
}

func TestBadSettingsNeverFallBackToPlainTCP(t *testing.T) {
	for cause, mode := range map[string]option{"has 5 bytes": withSecret("short"), "no CA pool": withTLS(&tls.Config{})} {
		a, b := startNode(t, "a", testkit.NewPort(t), nil, mode), startNode(t, "b", testkit.NewPort(t), nil)
		_, err := a.Discover(t.Context(), b.cfg.Advertise)
		wantRefusal(t, err, cause)
		if _, err = b.Discover(t.Context(), a.cfg.Advertise); !IsRefusal(err) {
			t.Errorf("%s: a plain dialer got %v", cause, err)
		}
	}
}

func TestTheKeyOfASecretIsStable(t *testing.T) {
	s, err := newSharedKey([]byte(testSecret))
	testkit.Must(t, err)
	// The value is from "openssl kdf".
	const want = "89966f1b85a0f3080a3711dc857da1134dbe2a9da02173a52e49742a4ac68224"
	if got := hex.EncodeToString(s.clean.PrivateKey.(ed25519.PrivateKey).Seed()); got != want {
		t.Fatalf("the seed is %s", got)
	}
}

func TestASecretNeedsNoClock(t *testing.T) {
	s, err := newSecurity(&Config{Secret: []byte(testSecret)})
	testkit.Must(t, err)
	dialer, err := s.dialer("")
	testkit.Must(t, err)
	listener, err := s.answer(&tls.ClientHelloInfo{})
	testkit.Must(t, err)
	dialer.Time = func() time.Time { return time.Unix(-1e9, 0) }
	listener.Time = dialer.Time
	testkit.Must(t, shakeOverPipe(dialer, listener))
}

func shakeOverPipe(dialer, listener *tls.Config) error {
	near, far := net.Pipe()
	deadline := time.Now().Add(testkit.Patience)
	if err := errors.Join(near.SetDeadline(deadline), far.SetDeadline(deadline)); err != nil {
		return err
	}
	heard := make(chan error)
	go func() { heard <- errors.Join(tls.Server(far, listener).Handshake(), far.Close()) }()
	return errors.Join(tls.Client(near, dialer).Handshake(), near.Close(), <-heard)
}
