package main

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

func TestClientsAndPeersShareAPort(t *testing.T) {
	// This server only lends its certificate, and the settings of a client that trusts that.
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	trust := lender.Client().Transport.(*http.Transport).TLSClientConfig
	trust.ServerName = "example.com"
	synctest.Test(t, func(t *testing.T) { shareAPort(t, lender.TLS.Certificates[0], trust) })
}

func shareAPort(t *testing.T, certificate tls.Certificate, trust *tls.Config) {
	network, secret := memnet.New(memnet.Link{Delay: time.Millisecond}), []byte(rand.Text())
	user := network.AddHost().Start()
	defer user.Kill()
	client := &http.Client{Transport: &http.Transport{
		TLSClientConfig: trust, ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) { return user.Dial(ctx, addr) },
	}}
	var addrs []string
	for _, id := range []string{"a", "b", "c"} {
		process := network.AddHost().Start()
		port, err := process.Listen(443)
		testkit.Must(t, err)
		addr := port.Addr().String()
		cfg := rsm.Config{ID: id, Store: &storage.Memory{}, Secret: secret, Join: addrs, Dial: process.Dial}
		if addrs == nil {
			cfg.Peers = map[string]string{id: addr}
		}
		addrs = append(addrs, addr)
		ctx, stop := context.WithCancel(context.Background())
		ended := make(chan error)
		go func() { ended <- serve(ctx, port, cfg, certificate) }()
		t.Cleanup(func() {
			stop()
			testkit.Must(t, <-ended)
			process.Kill()
		})

		// A client that says nothing must hold up nobody.
		_, err = user.Dial(t.Context(), addr)
		testkit.Must(t, err)
	}
	for i, addr := range append(addrs, addrs...) {
		response, err := client.Post("https://"+addr+"/next", "", nil)
		testkit.Must(t, err)
		body, err := io.ReadAll(response.Body)
		testkit.Must(t, response.Body.Close())
		if err != nil || response.StatusCode != http.StatusOK || response.ProtoMajor != 2 || string(body) != fmt.Sprintln(i+1) {
			t.Fatalf("%s answers %q in %s (%v), want %d", addr, body, response.Proto, err, i+1)
		}
	}
}
