// Lockservice serves named locks with leases and fencing tokens. To run three nodes:
//
//	go build ./examples/lockservice
//	peers=a=127.0.0.1:7001,b=127.0.0.1:7002,c=127.0.0.1:7003
//	./lockservice -id a -dir data/a -http 127.0.0.1:8001 -peers $peers &
//	./lockservice -id b -dir data/b -http 127.0.0.1:8002 -peers $peers &
//	./lockservice -id c -dir data/c -http 127.0.0.1:8003 -peers $peers &
//
// Any node takes any request:
//
//	curl -X POST 'localhost:8001/locks/printer/acquire?owner=job-17&ttl=30s'
//	curl -X POST 'localhost:8002/locks/printer/renew?token=1'
//	curl localhost:8003/locks/printer
//	curl -X POST 'localhost:8001/locks/printer/release?token=1'
//	curl localhost:8001/admin/status
//
// A refusal is 409. After 503 or no answer, send the same request to any node. An owner that
// acquires a lock which it holds renews it and gets the same token, so give each contender an
// owner of its own. A repeated release is refused, and leaves the next holder alone.
//
// Count the TTL from when you sent the request. A holder can stall past its lease, so pass the
// token to whatever the lock protects, and have that refuse any below the highest it has seen.
//
// Beyond loopback, set rsm.Config.Secret and admin.Options.Token.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/admin"
)

func main() {
	cfg := rsm.Config{Peers: map[string]string{}, Logger: slog.Default()}
	flag.StringVar(&cfg.ID, "id", "", "this node's ID")
	flag.StringVar(&cfg.Dir, "dir", "", "its data directory")
	addr := flag.String("http", "127.0.0.1:8001", "where to serve HTTP")
	flag.Func("peers", "the founders, as id=host:port,...", func(list string) error {
		for peer := range strings.SplitSeq(list, ",") {
			id, at, ok := strings.Cut(peer, "=")
			if !ok {
				return fmt.Errorf("%q is not id=host:port", peer)
			}
			cfg.Peers[id] = at
		}
		return nil
	})
	flag.Parse()
	if err := run(cfg, *addr); err != nil {
		slog.Error("stopped", "err", err)
		os.Exit(1)
	}
}

func run(cfg rsm.Config, addr string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	s, err := open(cfg)
	if err != nil {
		return err
	}
	server := &http.Server{Addr: addr, Handler: s.handler(admin.Options{Logger: cfg.Logger}), ReadHeaderTimeout: callTimeout}
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()
	select {
	case <-ctx.Done():
	case err = <-failed:
	case <-s.node.Done():
		err = s.node.Err()
	}
	drain, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	return errors.Join(err, server.Shutdown(drain), s.node.Close())
}
