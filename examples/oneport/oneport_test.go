package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

func TestClientsAndPeersShareAPort(t *testing.T) {
	// This server only lends its certificate, and a client that trusts that and speaks HTTP/2.
	lender := httptest.NewUnstartedServer(nil)
	lender.EnableHTTP2 = true
	lender.StartTLS()
	defer lender.Close()

	secret := []byte(rand.Text())
	var addrs []string
	for _, id := range []string{"a", "b", "c"} {
		port, err := net.Listen("tcp", "127.0.0.1:0")
		testkit.Must(t, err)
		addr := port.Addr().String()
		cfg := rsm.Config{ID: id, Store: &storage.Memory{}, Secret: secret, Join: addrs}
		if addrs == nil {
			cfg.Peers = map[string]string{id: addr}
		}
		addrs = append(addrs, addr)
		ctx, stop := context.WithCancel(context.Background())
		ended := make(chan error)
		go func() { ended <- serve(ctx, port, cfg, lender.TLS.Certificates[0]) }()
		t.Cleanup(func() {
			stop()
			testkit.Must(t, <-ended)
		})

		// A client that says nothing must hold up nobody.
		silent, err := net.Dial("tcp", addr)
		testkit.Must(t, err)
		t.Cleanup(func() { _ = silent.Close() })
	}
	for i, addr := range append(addrs, addrs...) {
		response, err := lender.Client().Post("https://"+addr+"/next", "", nil)
		testkit.Must(t, err)
		body, err := io.ReadAll(response.Body)
		testkit.Must(t, response.Body.Close())
		if err != nil || response.StatusCode != http.StatusOK || response.ProtoMajor != 2 || string(body) != fmt.Sprintln(i+1) {
			t.Fatalf("%s answers %q in %s (%v), want %d", addr, body, response.Proto, err, i+1)
		}
	}
}
