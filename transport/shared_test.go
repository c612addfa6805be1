package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func named(alpn string, server func(string) string) option {
	return func(c *Config, _ *timing) { c.ALPN, c.ServerName = alpn, server }
}

func fixedName(name string) func(string) string { return func(string) string { return name } }

// endingTLS puts a multiplexer that ends TLS before the node.
func endingTLS(cfg *tls.Config) option {
	return func(c *Config, _ *timing) { c.Listener = tls.NewListener(c.Listener, cfg) }
}

// multiplexing returns the settings of a multiplexer that asks for a certificate and checks nothing.
func multiplexing(cert *tls.Certificate) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{*cert}, ClientAuth: tls.RequestClientCert, NextProtos: []string{"h2", defaultALPN}}
}

// tunnelling has the node dial through TLS of the user's.
func tunnelling(cfg *tls.Config) option {
	return func(c *Config, _ *timing) {
		c.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
			return (&tls.Dialer{Config: cfg}).DialContext(ctx, "tcp", addr)
		}
	}
}

// meet has a discover b, and returns b too.
func meet(t *testing.T, dialer, listener []option) (*node, error) {
	port := testkit.NewPort(t)
	b := startNode(t, "b", port, nil, listener...)
	_, err := startNode(t, "a", testkit.NewPort(t), nil, dialer...).Discover(t.Context(), port.Addr())
	return b, err
}

func TestTheHelloHasTheNames(t *testing.T) {
	ca, secret := newAuthority(t), withSecret(testSecret)
	web := ca.trusting(ca.issue("a"))
	web.NextProtos, web.ServerName = []string{"h2"}, "own.example"
	byAddress := func(addr string) string { return strings.ReplaceAll(addr, ":", "-") + ".example" }
	for name, c := range map[string]struct {
		options        []option
		protos, server string
	}{
		"secret":                  {[]option{secret}, "heardof " + readsText, ""},
		"secret, named":           {[]option{secret, named("mine", fixedName("x.example"))}, "mine " + readsText, "x.example"},
		"certificate":             {[]option{ca.certify}, "heardof", ""},
		"certificate, by address": {[]option{ca.certify, named("mine", byAddress)}, "mine", "b.example-1.example"},
		"a web server's config":   {[]option{withTLS(web), named("", fixedName(""))}, "heardof", "own.example"},
		"the same, named":         {[]option{withTLS(web), named("", fixedName("x.example"))}, "heardof", "x.example"},
	} {
		t.Run(name, func(t *testing.T) {
			hellos := make(chan *tls.ClientHelloInfo, 1)
			peek := func(c *Config, _ *timing) {
				c.Dial = func(context.Context, string) (net.Conn, error) {
					near, far := net.Pipe()
					go func() {
						_ = tls.Server(far, &tls.Config{GetConfigForClient: func(h *tls.ClientHelloInfo) (*tls.Config, error) {
							hellos <- h
							return nil, errors.Join(io.EOF, far.Close())
						}}).Handshake()
					}()
					return near, nil
				}
			}
			_, _ = startNode(t, "a", testkit.NewPort(t), nil, append(c.options, peek)...).Discover(t.Context(), "b.example:1")
			if h := testkit.Receive(t, hellos); strings.Join(h.SupportedProtos, " ") != c.protos || h.ServerName != c.server {
				t.Fatalf("got %q and %q", h.SupportedProtos, h.ServerName)
			}
		})
	}
}

// The first release offers no ALPN name, and a later one only readsText.
func TestAListenerRequiresNoName(t *testing.T) {
	ca := newAuthority(t)
	web := ca.trusting(ca.issue("b"))
	web.NextProtos, web.ServerName = []string{"h2"}, "own.example"
	for _, modes := range [][2]option{{withSecret(testSecret), withSecret(testSecret)}, {ca.certify, withTLS(web)}} {
		port := testkit.NewPort(t)
		startNode(t, "b", port, nil, modes[1], named("mine", nil))
		a := startNode(t, "a", testkit.NewPort(t), nil, modes[0])
		for offered, want := range map[string]string{"": "", readsText: "", "other": "", "other mine": "mine"} {
			cfg, err := a.security.dialer("")
			testkit.Must(t, err)
			cfg.NextProtos, cfg.ServerName = strings.Fields(offered), "any.example"
			conn := tls.Client(dialRaw(t, port.Addr()), cfg)
			testkit.Must(t, writeGreeting(conn, magic, &hello{MinVersion: 1, MaxVersion: 1, From: "a", Lane: laneDiscover}))
			if got, err := readOpening[answer](conn); err != nil || got.Refusal != "" || conn.ConnectionState().NegotiatedProtocol != want {
				t.Errorf("offering %q: %+v, %v, and the protocol %q", offered, got, err, conn.ConnectionState().NegotiatedProtocol)
			}
		}
	}
}

func TestACallbackCanTellTheNodeByItsALPN(t *testing.T) {
	ca := newAuthority(t)
	startPair(t, func(c *Config, _ *timing) {
		own, web := ca.issue(c.Self.ID), ca.issue("www.example")
		c.TLS = &tls.Config{RootCAs: ca.pool(), GetCertificate: func(h *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if slices.Contains(h.SupportedProtos, defaultALPN) {
				return own, nil
			}
			return web, nil
		}}
		testkit.Must(t, c.CheckSecurity())
	})
}

func TestBadNamesAreExplained(t *testing.T) {
	secret := []byte(testSecret)
	for want, c := range map[string]Config{
		"the limit is 255":               {Secret: secret, ALPN: strings.Repeat("x", 256)},
		"another protocol's":             {Secret: secret, ALPN: "h2"},
		"neither Secret nor TLS":         {ALPN: "mine"},
		"and ServerName go in a TLS hel": {ServerName: fixedName("x")},
	} {
		wantError(t, c.CheckSecurity(), want)
	}
	for _, name := range []string{"x.example:443", "a b", "https://x", "é.example", strings.Repeat("x", 256)} {
		_, err := meet(t, []option{withSecret(testSecret), named("", fixedName(name))}, nil)
		wantRefusal(t, err, "ServerName gave")
	}
	mux := multiplexing(newAuthority(t).issue("b"))
	_, err := meet(t, []option{withSecret(testSecret), named("mine", nil)}, []option{endingTLS(mux)})
	wantRefusal(t, err, `no route for the ALPN name "mine"`)
	mux = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return nil, nil }}
	_, err = meet(t, []option{withSecret(testSecret)}, []option{endingTLS(mux)})
	wantRefusal(t, err, "no route for this node's ServerName")
}

// headed is a multiplexer's listener that has routed by a first byte, and taken that.
type headed struct{ net.Listener }

func (l headed) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		var first [1]byte
		if _, err := conn.Read(first[:]); err == nil && first[0] == 1 {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func byFirstByte(c *Config, _ *timing) {
	c.Listener = headed{c.Listener}
	c.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := dialTCP(ctx, addr)
		if err == nil {
			_, _ = conn.Write([]byte{1}) // the node's first write fails too
		}
		return conn, err
	}
}

func TestEverythingPassesAMultiplexer(t *testing.T) {
	ca, web, secret := newAuthority(t), newAuthority(t), withSecret(testSecret)
	ending := func(c *Config, times *timing) { endingTLS(multiplexing(&c.TLS.Certificates[0]))(c, times) }
	outer := []option{endingTLS(multiplexing(web.issue("web"))), tunnelling(&tls.Config{RootCAs: web.pool(), ServerName: "web", NextProtos: []string{defaultALPN}})}
	for name, options := range map[string][]option{
		"that ends the node's TLS":          {ca.certify, ending},
		"with own TLS, around a secret":     append([]option{secret}, outer...),
		"with own TLS, around certificates": append([]option{ca.certify}, outer...),
		"with own TLS alone":                outer,
		"by first byte, with a secret":      {secret, byFirstByte},
		"by first byte, with certificates":  {ca.certify, byFirstByte},
	} {
		t.Run(name, func(t *testing.T) {
			packets := make(chan []byte, 1)
			a, b := startPair(t, options...)
			b.Handle(echoService, &Handler{Stream: echo, Packet: func(_ log.Member, p []byte) { packets <- p }})
			a.post("b", batch(1, 3*maxTLSHandshake))
			b.expect(t, 1)
			a.SendPacket("b", echoService, []byte("x"))
			testkit.Receive(t, packets)
			stream := dialEcho(t.Context(), t, a)
			_, err := io.WriteString(stream, "x")
			testkit.Must(t, err)
			_, err = io.ReadFull(stream, make([]byte, 1))
			testkit.Must(t, err)
			if logs := b.logs.String(); strings.Contains(logs, "accepted a") {
				t.Error(logs)
			}
		})
	}
}

func TestANodeChecksWhatItsMultiplexerLetsThrough(t *testing.T) {
	ca, other := newAuthority(t), newAuthority(t)
	presenting := func(cert *tls.Certificate, version uint16) option {
		cfg := &tls.Config{RootCAs: ca.pool(), ServerName: "b", MaxVersion: version}
		if cert != nil {
			cfg.Certificates = []tls.Certificate{*cert}
		}
		return tunnelling(cfg)
	}
	vetoing := ca.trusting(ca.issue("b"))
	vetoing.VerifyPeerCertificate = func([][]byte, [][]*x509.Certificate) error { return errors.New("revoked") }
	for want, c := range map[string]struct{ dialer, listener option }{
		"got no certificate":   {presenting(nil, 0), ca.certify},
		"a version before 1.3": {presenting(ca.issue("a"), tls.VersionTLS12), ca.certify},
		"unknown authority":    {presenting(other.issue("a"), 0), ca.certify},
		"has expired":          {presenting(ca.issue("a", expired), 0), ca.certify},
		"does not name it":     {presenting(ca.issue("c"), 0), ca.certify},
		"revoked":              {presenting(ca.issue("a"), 0), withTLS(vetoing)},
		"the secrets differ":   {presenting(ca.issue("a"), 0), withSecret(testSecret)},
	} {
		b, err := meet(t, []option{c.dialer}, []option{c.listener, endingTLS(multiplexing(ca.issue("b")))})
		wantRefusal(t, err, want)
		b.logs.await(t, want)
	}
	lenient := func(c *Config, _ *timing) { c.AcceptPlaintext = true }
	_, err := meet(t, []option{presenting(nil, 0)}, []option{ca.certify, lenient, endingTLS(multiplexing(ca.issue("b")))})
	testkit.Must(t, err)
}

// A tls.Conn's own Close would wait 5 s to send its alert to a peer that does not read.
func TestCloseDoesNotWaitForAUsersTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, host := newAuthority(t), newFakeNet(t, 0, 0).host("192.0.2.1:1")
		mux := multiplexing(ca.issue("a"))
		mux.SessionTicketsDisabled = true
		a := host.start("a", nil, endingTLS(mux))
		near, far := net.Pipe()
		host.conns <- far
		testkit.Must(t, tls.Client(near, &tls.Config{RootCAs: ca.pool(), ServerName: "a"}).Handshake())
		synctest.Wait()
		began := time.Now()
		if testkit.Must(t, a.Close()); time.Since(began) > 0 {
			t.Errorf("Close took %v", time.Since(began))
		}
	})
}

// A ticket proves less than a certificate's key does: whoever has the multiplexer's ticket keys can make one for any certificate.
func TestASessionThatTheMultiplexerResumesIsRefused(t *testing.T) {
	ca, port := newAuthority(t), testkit.NewPort(t)
	startNode(t, "b", port, nil, ca.certify, endingTLS(multiplexing(ca.issue("b"))))
	client := &tls.Config{RootCAs: ca.pool(), ServerName: "b", Certificates: []tls.Certificate{*ca.issue("a")}, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	keyless := client.Clone()
	keyless.Certificates = nil
	_, err := startNode(t, "a", testkit.NewPort(t), nil, tunnelling(client)).Discover(t.Context(), port.Addr())
	testkit.Must(t, err)
	_, err = startNode(t, "a", testkit.NewPort(t), nil, tunnelling(keyless)).Discover(t.Context(), port.Addr())
	wantRefusal(t, err, "resumed a session")
}

// crypto/tls notes a certificate before it checks that the dialer has its key.
func TestAHandshakeThatTheMultiplexerHasFailedProvesNothing(t *testing.T) {
	ca := newAuthority(t)
	borrowed := *ca.issue("a")
	borrowed.PrivateKey = ca.issue("a").PrivateKey
	near, far := net.Pipe()
	defer func() { _ = near.Close() }()
	go func() {
		_ = tls.Client(near, &tls.Config{RootCAs: ca.pool(), ServerName: "b", Certificates: []tls.Certificate{borrowed}}).Handshake()
		_, _ = io.Copy(io.Discard, near)
	}()
	mux := tls.Server(far, multiplexing(ca.issue("b")))
	wantError(t, mux.Handshake(), "invalid signature")
	_, err := startNode(t, "b", testkit.NewPort(t), nil, ca.certify).security.takeOver(mux)
	wantError(t, err, "not finished")
}

// Under the first release, a callback or a proxy could tell a peer from a web client only by the missing server name.
func TestAPeerIsNotTakenForAWebClientOfTheSameHost(t *testing.T) {
	ca, port := newAuthority(t), testkit.NewPort(t)
	own, web := ca.issue("b"), newAuthority(t).issue("www.example")
	startNode(t, "b", port, nil, withTLS(&tls.Config{RootCAs: ca.pool(), GetCertificate: func(h *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if h.ServerName == "www.example" {
			return web, nil
		}
		return own, nil
	}}))
	resolve := func(c *Config, _ *timing) {
		c.Dial = func(ctx context.Context, _ string) (net.Conn, error) { return dialTCP(ctx, port.Addr()) }
	}
	_, err := startNode(t, "a", testkit.NewPort(t), nil, ca.certify, resolve).Discover(t.Context(), "www.example:1")
	testkit.Must(t, err)
	_, err = startNode(t, "a", testkit.NewPort(t), nil, ca.certify, resolve, named("", fixedName("www.example"))).Discover(t.Context(), "www.example:1")
	wantRefusal(t, err, "unknown authority")
}
