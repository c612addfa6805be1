package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/server"
	"github.com/heardof/heardof/rsm"
)

var serveCommand = command{
	name:     "serve",
	synopsis: "--id ID --dir DIR --http HOST:PORT (--peers ID=HOST:PORT,... | --listen HOST:PORT (--join HOST:PORT | --standby)) [FLAGS]",
	summary:  "Run one node of a cluster.",
	details: `Give every founder the same --peers and --algorithm. The cluster forms once all are up.
Further nodes --join it, or wait with --standby until "kvexample cluster members" adds them.
Restart a node with the flags that it had, even if its directory is lost.
The node logs to standard error, and stops on SIGINT or SIGTERM, or when it is removed.

Beyond loopback, the peer port needs a secret, the three --tls flags or --insecure, and the
HTTP port needs a token. Certificate files are read again when they change.`,
	define: defineServe,
}

func defineServe(flags *flag.FlagSet) func([]string) error {
	o := serveFlags(flags)
	return func([]string) error {
		if err := o.complete(flags); err != nil {
			return err
		}
		ctx, stop := interruptible()
		defer stop()
		if o.stopOnEOF {
			go func() {
				_, _ = io.Copy(io.Discard, os.Stdin) // an error ends the input too
				stop()
			}()
		}
		logger := slog.New(slog.NewTextHandler(os.Stderr, nil))
		if o.json {
			logger = slog.New(slog.NewJSONHandler(os.Stderr, nil))
		}
		return serve(ctx, o, logger)
	}
}

// interruptible returns a context that a signal ends. A second ends the process at once.
func interruptible() (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// serve runs a node and its HTTP server until ctx ends or either fails.
func serve(ctx context.Context, o *serveOptions, logger *slog.Logger) error {
	o.node.Logger, o.node.MaxCommandBytes = logger, server.MaxCommandBytes
	logger = logger.With("node", o.node.ID)
	if err := o.security.securePeers(&o.node, o.peerAddress(), logger); err != nil {
		return err
	}
	token, https, err := o.security.secureHTTP(o.http, logger)
	if err != nil {
		return err
	}
	note, err := noteRestore(o.node.Dir)
	if err != nil {
		return err
	}
	port := &httpPort{addr: o.http}
	defer port.close()
	if err := port.reserve(); err != nil {
		return err
	}
	o.node.Meta = map[string]string{api.MetaHTTP: cmp.Or(o.httpURL, port.url(o.advertised(), https != nil))}
	fsm := kv.New() // a witness gets one too, so that it can be made a full member
	node, err := rsm.Open(o.node, fsm)
	if err != nil {
		return err
	}
	options := server.Options{Timeout: o.requestTimeout, Token: token, Logger: logger}
	if applied := node.Status().Applied; note != "" {
		options.RestoredAt = &applied
	}
	if err := port.open(); err != nil {
		return errors.Join(err, node.Close())
	}
	handler := server.New(node, fsm, options)
	if note != "" {
		go finishRestore(ctx, handler, note, logger)
	}
	web := handler.Listen(port.listener, https)
	go reportCatchingUp(node.Status, node.Done(), time.Tick(progressEvery), logger)
	select {
	case <-ctx.Done():
		logger.Info("stopping")
	case <-node.Done():
		err = node.Err()
	case err = <-web.Failed:
	}
	// The node closes last, so that it can finish the requests under way.
	return errors.Join(err, web.Close(), node.Close())
}
