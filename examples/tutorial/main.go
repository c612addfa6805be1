// This program is one node of a replicated key-value store.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/heardof/heardof/rsm"
)

func main() {
	cfg := rsm.Config{Peers: map[string]string{}, Logger: slog.Default()}
	flag.StringVar(&cfg.ID, "id", "", "this node's name")
	flag.StringVar(&cfg.Listen, "listen", "", "this node's address for its peers, if it is no founder")
	flag.Func("peers", "the founders, as id=host:port,...", func(list string) error {
		for peer := range strings.SplitSeq(list, ",") {
			id, addr, _ := strings.Cut(peer, "=")
			cfg.Peers[id] = addr
		}
		return nil
	})
	flag.Func("join", "the address of a member to join through", func(addr string) error {
		cfg.Join = append(cfg.Join, addr)
		return nil
	})
	flag.Func("secret", "the file with the cluster's secret", func(file string) (err error) {
		cfg.Secret, err = rsm.ReadSecret(file)
		return err
	})
	addr := flag.String("http", "127.0.0.1:8001", "this node's address for clients")
	flag.Parse()
	cfg.Dir = "data/" + cfg.ID
	if err := run(cfg, *addr); err != nil {
		log.Fatal(err)
	}
}

func run(cfg rsm.Config, addr string) error {
	state := newStore()
	node, err := rsm.Open(cfg, state)
	if err != nil {
		return err
	}
	server := &http.Server{Addr: addr, Handler: routes(node, state), ReadHeaderTimeout: patience}
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()

	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	select {
	case <-interrupted.Done():
	case err = <-failed:
	case <-node.Done(): // it has stopped by itself
		err = node.Err()
	}
	return errors.Join(err, node.Close(), server.Close())
}
