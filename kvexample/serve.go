package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/server"
	"github.com/heardof/heardof/rsm"
)

// drainTimeout is how long requests under way may delay a stop.
const drainTimeout = 5 * time.Second

var serveCommand = command{
	name:     "serve",
	synopsis: "--id ID --dir DIR --peers ID=HOST:PORT,... --http HOST:PORT [FLAGS]",
	summary:  "Run one node of a cluster.",
	details: "Give every founder the same --peers and --algorithm. The cluster forms once all are up.\n" +
		"The node logs to standard error, and stops on SIGINT or SIGTERM.",
	define: defineServe,
}

type serveOptions struct {
	node           rsm.Config
	peers, http    string
	requestTimeout time.Duration
	stopOnEOF      bool
}

func serveFlags(flags *flag.FlagSet) *serveOptions {
	o := &serveOptions{}
	flags.StringVar(&o.node.ID, "id", "", "this node's `ID`, one of those in --peers")
	flags.StringVar(&o.node.Dir, "dir", "", "this node's data `DIR`, created if need be")
	flags.StringVar(&o.peers, "peers", "", "the founders, this node included, as `ID=HOST:PORT,...`")
	flags.StringVar(&o.http, "http", "", "the `HOST:PORT` on which to serve clients")
	algorithmFlag(flags, &o.node.Algorithm)
	flags.StringVar(&o.node.Listen, "listen", "", "the `HOST:PORT` on which to listen for peers (default its address in --peers)")
	flags.IntVar(&o.node.Priority, "priority", 0, "when a coordinator is needed, the live node with the highest `N` goes first")
	flags.DurationVar(&o.requestTimeout, "request-timeout", 3*time.Second, "the `DURATION` for which a request waits for a quorum")
	flags.BoolVar(&o.stopOnEOF, "stop-on-eof", false, "stop when standard input ends, so as not to outlive a parent process")
	return o
}

func defineServe(flags *flag.FlagSet) func([]string) error {
	o := serveFlags(flags)
	return func([]string) (err error) {
		if err := require(flags, "id", "dir", "peers", "http"); err != nil {
			return err
		}
		if o.node.Peers, err = parsePeers(o.peers); err != nil {
			return err
		}
		if _, _, err := net.SplitHostPort(o.http); err != nil {
			return usagef("--http: %q is not HOST:PORT", o.http)
		}
		if o.requestTimeout <= 0 {
			return usagef("--request-timeout must be above 0")
		}
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop) // a second signal ends the process at once
		if o.stopOnEOF {
			go func() {
				_, _ = io.Copy(io.Discard, os.Stdin) // an error ends the input too
				stop()
			}()
		}
		return serve(ctx, o)
	}
}

// serve runs a node and its HTTP server until ctx ends or either fails.
func serve(ctx context.Context, o *serveOptions) error {
	logger := slog.New(slog.NewTextHandler(os.Stderr, nil))
	o.node.Logger, o.node.MaxCommandBytes = logger, server.MaxCommandBytes
	fsm := kv.New()
	node, err := rsm.Open(o.node, fsm)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", o.http)
	if err != nil {
		return errors.Join(fmt.Errorf("--http: %w", err), node.Close())
	}
	logger = logger.With("node", o.node.ID)
	logger.Info("serving HTTP", "url", "http://"+listener.Addr().String())
	if addr, ok := listener.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() {
		logger.Warn("HTTP is open beyond loopback, and whoever reaches it can read and write every key")
	}
	web := &http.Server{
		Handler:           server.New(node, fsm, o.requestTimeout),
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		MaxHeaderBytes:    server.MaxHeaderBytes,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       2 * time.Minute,
		WriteTimeout:      4*time.Minute + o.requestTimeout,
	}
	served := make(chan error, 1)
	go func() { served <- web.Serve(listener) }()
	select {
	case <-ctx.Done():
		logger.Info("stopping")
	case <-node.Done():
		err = node.Err()
	case err = <-served:
	}
	// The node closes last, so that it can finish the requests under way.
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if web.Shutdown(draining) != nil {
		err = errors.Join(err, web.Close())
	}
	return errors.Join(err, node.Close())
}
