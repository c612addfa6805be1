// Oneport is a replicated counter that serves HTTPS and its peers on one port.
//
//	openssl rand -hex 32 > secret
//	openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout web.key -out web.crt
//	oneport -id a -addr 127.0.0.1:8441 &
//	oneport -id b -addr 127.0.0.1:8442 -join 127.0.0.1:8441 &
//	oneport -id c -addr 127.0.0.1:8443 -join 127.0.0.1:8441 &
//	curl --cacert web.crt -X POST https://localhost:8442/next
package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/heardof/heardof/rsm"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "oneport:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	id := flag.String("id", "a", "this node's ID")
	dir := flag.String("dir", "", "its data directory (default data-ID)")
	addr := flag.String("addr", "127.0.0.1:8441", "its host:port, for clients and peers")
	join := flag.String("join", "", "a member's host:port; without it, the node founds a cluster")
	secret := flag.String("secret", "secret", "the file with the cluster's secret")
	cert := flag.String("cert", "web.crt", "the file with the certificate for HTTPS")
	key := flag.String("key", "web.key", "the file with its key")
	flag.Parse()

	cfg := rsm.Config{ID: *id, Dir: cmp.Or(*dir, "data-"+*id), Advertise: *addr, Logger: slog.Default()}
	if *join != "" {
		cfg.Join = []string{*join}
	} else {
		cfg.Peers = map[string]string{*id: *addr}
	}
	if cfg.Secret, err = rsm.ReadSecret(*secret); err != nil {
		return err
	}
	certificate, err := tls.LoadX509KeyPair(*cert, *key)
	if err != nil {
		return err
	}
	port, err := net.Listen("tcp", *addr)
	if err != nil {
		return err
	}
	slog.Info("listening", "addr", port.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return serve(ctx, port, cfg, certificate)
}
