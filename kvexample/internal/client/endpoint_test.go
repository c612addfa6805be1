package client

import (
	"bytes"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

const token = "a-token-for-the-clients"

// tap counts the reads on a listener's connections that show the token.
type tap struct {
	net.Listener
	leaks *atomic.Int32
}

type tapped struct {
	net.Conn
	leaks *atomic.Int32
}

func (l tap) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tapped{conn, l.leaks}, err
}

func (c tapped) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if bytes.Contains(p[:n], []byte(token)) {
		c.leaks.Add(1)
	}
	return n, err
}

func TestTokenIsNotSentInClearTextByMistake(t *testing.T) {
	var leaks atomic.Int32
	start := func(h http.Handler, start func(*httptest.Server)) *httptest.Server {
		web := httptest.NewUnstartedServer(h)
		web.Listener, web.Config.ErrorLog = tap{web.Listener, &leaks}, log.New(io.Discard, "", 0)
		start(web)
		t.Cleanup(web.Close)
		return web
	}
	plain, secure := start(stubs["works"], (*httptest.Server).Start), start(stubs["works"], (*httptest.Server).StartTLS)
	redirects := start(http.RedirectHandler(plain.URL, http.StatusTemporaryRedirect), (*httptest.Server).StartTLS)
	addresses := strings.NewReplacer(
		"PLAIN", plain.Listener.Addr().String(), "SECURE", secure.Listener.Addr().String(), "REDIRECTS", redirects.Listener.Addr().String())
	roots := x509.NewCertPool()
	roots.AddCert(secure.Certificate())
	withCA, withoutCA := Options{Token: token, RootCAs: roots}, Options{Token: token}
	for _, c := range []struct {
		opts               Options
		endpoints, failure string
		leaks, warnings    int32
	}{
		{withCA, "SECURE", "", 0, 0},
		{withCA, "PLAIN,SECURE", "", 0, 0},
		{withCA, "PLAIN", "HTTP response to HTTPS client", 0, 0},
		{withCA, "REDIRECTS", "307", 0, 0},
		{withCA, "HTTP://PLAIN", "", 1, 1},
		{withCA, "https://SECURE,http://PLAIN", "", 0, 0},
		{withoutCA, "SECURE", "certificate", 0, 0},
		{withoutCA, "SECURE,https://SECURE", "certificate", 0, 0},
		{withoutCA, "PLAIN,https://SECURE", "", 1, 1},
		{withoutCA, "https://SECURE,http://PLAIN", "", 1, 1},
		{withoutCA, "PLAIN", "", 1, 0},
		{withoutCA, "http://PLAIN", "", 1, 0},
		{Options{RootCAs: roots}, "http://PLAIN", "", 0, 0},
	} {
		var warnings int32
		c.opts.Exposed = func(string) { warnings++ }
		client, err := New(c.opts, strings.Split(addresses.Replace(c.endpoints), ",")...)
		if err == nil {
			_, err = client.Status(t.Context())
		}
		if got := leaks.Swap(0); got != c.leaks || warnings != c.warnings || (err == nil) != (c.failure == "") || err != nil && !strings.Contains(err.Error(), c.failure) {
			t.Errorf("%+v: the token was seen %d times, with %d warnings; error: %v", c, got, warnings, err)
		}
	}
}
