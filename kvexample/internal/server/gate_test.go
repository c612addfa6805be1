package server

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/store"
)

func listenOn(t *testing.T, s *Server, limit int, https *tls.Config) *gate {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	g := newGate(l, limit)
	port := s.listen(g, https)
	t.Cleanup(func() { testkit.Must(t, port.Close()) })
	return g
}

// open sends text on a new connection.
func open(t *testing.T, g *gate, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", g.Addr().String())
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	// Shorter than the server's wait for a header, which would make room too.
	testkit.Must(t, conn.SetDeadline(time.Now().Add(9*time.Second)))
	_, err = io.WriteString(conn, text)
	testkit.Must(t, err)
	return conn
}

func expect(t *testing.T, conn net.Conn, status int) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(t, err)
	testkit.Must(t, response.Body.Close())
	if response.StatusCode != status {
		t.Fatalf("got %d, want %d", response.StatusCode, status)
	}
}

func TestHeldConnectionsKeepNobodyOut(t *testing.T) {
	t.Parallel()
	const limit, host, token = 4, " HTTP/1.1\r\nHost: a\r\n", "Authorization: Bearer sesame\r\n"
	a := startSites(t, "a")[0]
	s := New(store.Of(a.node, a.fsm), Options{Timeout: testkit.Patience, Token: "sesame"})
	for name, held := range map[string]string{
		"silent":           "",
		"half a header":    "GET /admin/health" + host,
		"after a probe":    "GET /admin/health" + host + "\r\n",
		"after a refusal":  "GET /v1/kv" + host + "\r\n",
		"a stalled body":   "GET /admin/health" + host + "Content-Length: 9\r\n\r\n",
		"idle and trusted": "GET /v1/status" + host + token + "\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := listenOn(t, s, limit, nil)
			upload := open(t, g, "PUT /v1/kv/k"+host+token+"Expect: 100-continue\r\nContent-Length: 1\r\n\r\n")
			expect(t, upload, http.StatusContinue)
			for range limit + 1 {
				open(t, g, held)
			}
			expect(t, open(t, g, "GET /admin/health"+host+"\r\n"), http.StatusOK)
			g.mu.Lock()
			if len(g.guests) > limit {
				t.Errorf("%d connections are open", len(g.guests))
			}
			g.mu.Unlock()
			_, err := io.WriteString(upload, "v")
			testkit.Must(t, err)
			expect(t, upload, http.StatusNoContent)
		})
	}
}

// A client that sends request after request is never idle for long enough to be closed.
func TestBusyConnectionGivesWayToOneThatWaits(t *testing.T) {
	t.Parallel()
	const host = " HTTP/1.1\r\nHost: localhost\r\n"
	a := startSites(t, "a")[0]
	g := listenOn(t, New(store.Of(a.node, a.fsm), Options{Timeout: testkit.Patience}), 1, nil)
	busy := open(t, g, "PUT /v1/kv/k"+host+"Expect: 100-continue\r\nContent-Length: 1\r\n\r\n")
	expect(t, busy, http.StatusContinue)
	probe := open(t, g, "GET /admin/health"+host+"\r\n")
	for !g.crowded.Load() {
		time.Sleep(time.Millisecond)
	}
	_, err := io.WriteString(busy, "vGET /v1/status"+host+"\r\n")
	testkit.Must(t, err)
	answers, err := io.ReadAll(busy)
	if testkit.Must(t, err); !bytes.HasPrefix(answers, []byte("HTTP/1.1 204")) || !bytes.Contains(answers, []byte("Connection: close")) {
		t.Errorf("the busy connection got:\n%s", answers)
	}
	expect(t, probe, http.StatusOK)
}

func TestConnectionLimitLeavesTheNodeDescriptors(t *testing.T) {
	t.Parallel()
	for descriptors, want := range map[uint64]int{0: 1, 256: 128, 1024: 512, 4096: 3072, 5120: 4096, math.MaxUint64: 4096} {
		if got := connectionLimit(descriptors); got != want {
			t.Errorf("%d descriptors allow %d connections, want %d", descriptors, got, want)
		}
	}
}

func TestFailedHandshakesDoNotFloodTheLog(t *testing.T) {
	t.Parallel()
	web := httptest.NewTLSServer(nil) // for its certificate
	web.Close()
	var logged bytes.Buffer
	g := listenOn(t, &Server{logger: slog.New(slog.NewTextHandler(&logged, nil))}, maxConnections, web.TLS)
	for _, c := range []struct {
		sent  string
		lines int
	}{{"", 0}, {"GET / HTTP/1.1\r\n\r\n", 1}} {
		for range 20 {
			conn := open(t, g, c.sent)
			testkit.Must(t, conn.(*net.TCPConn).CloseWrite())
			_, _ = io.Copy(io.Discard, conn) // a reset ends it too
		}
		// A connection is dropped after its line is logged.
		for open := 1; open > 0; time.Sleep(time.Millisecond) {
			g.mu.Lock()
			open = len(g.guests)
			g.mu.Unlock()
		}
		if got := strings.Count(logged.String(), "handshake"); got != c.lines {
			t.Errorf("%q gave %d lines, want %d:\n%s", c.sent, got, c.lines, &logged)
		}
	}
}
