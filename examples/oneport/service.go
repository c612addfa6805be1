package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/heardof/heardof/rsm"
)

const callTimeout = 5 * time.Second

// counter gives each command the next number.
type counter struct{ n uint64 }

func (c *counter) Apply(uint64, []byte) []byte    { c.n++; return fmt.Appendln(nil, c.n) }
func (c *counter) Snapshot() (io.WriterTo, error) { return bytes.NewReader(fmt.Append(nil, c.n)), nil }
func (c *counter) Restore(r io.Reader) error      { _, err := fmt.Fscan(r, &c.n); return err }

// serve runs a node and an HTTPS server on one port, until ctx ends or either fails.
// The certificate is the web server's. The nodes have their own security, in cfg.
func serve(ctx context.Context, port net.Listener, cfg rsm.Config, certificate tls.Certificate) error {
	peers, web := split(port)
	cfg.Listener = peers
	node, err := rsm.Open(cfg, &counter{})
	if err != nil {
		return errors.Join(err, port.Close())
	}
	server := &http.Server{
		Handler: handler(node), ReadHeaderTimeout: callTimeout, IdleTimeout: time.Minute,
		TLSConfig: &tls.Config{Certificates: []tls.Certificate{certificate}},
	}
	failed := make(chan error, 1)
	go func() { failed <- server.ServeTLS(web, "", "") }()
	select {
	case <-ctx.Done():
	case <-node.Done():
		err = node.Err()
	case err = <-failed:
	}
	// The port closes last, as the node may need it to hand over.
	return errors.Join(err, server.Close(), node.Close(), port.Close())
}

func handler(node *rsm.Node) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /next", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), callTimeout)
		defer cancel()
		number, err := node.Propose(ctx, nil)
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = w.Write(number) // the client has gone if this fails
	})
	return mux
}
