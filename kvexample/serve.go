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
	"github.com/heardof/heardof/kvexample/internal/server"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

var serveCommand = command{
	name:     "serve",
	synopsis: "--id ID --dir DIR --http HOST:PORT (--peers ID=HOST:PORT,... | --listen HOST:PORT (--join HOST:PORT | --standby)) [FLAGS]",
	summary:  "Run one node of a cluster.",
	details: `Give every founder the same --peers and --algorithm. The cluster forms once all are up.
Further nodes --join it, or wait with --standby until "kvexample cluster members" adds them.
Restart a node with the flags that it had, even if its directory is lost.
With --shards, keys are spread over that many groups. Give every node the same number, for good.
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
	var note string
	if o.shards == 0 {
		if note, err = noteRestore(o.node.Dir); err != nil {
			return err
		}
	}
	port := &httpPort{addr: o.http}
	defer port.close()
	if err := port.reserve(); err != nil {
		return err
	}
	o.node.Meta = map[string]string{api.MetaHTTP: cmp.Or(o.httpURL, port.url(o.advertised(), https != nil))}
	var st *store.Store
	if o.shards > 0 {
		st, err = store.OpenSharded(o.node, o.shards)
	} else {
		st, err = store.Open(o.node, note != "")
	}
	if err != nil {
		return explainSharding(err, o.node.Dir, o.shards)
	}
	if err := port.open(); err != nil {
		return errors.Join(err, st.Close())
	}
	if note != "" {
		go finishRestore(ctx, st, note, logger)
	}
	web := server.New(st, server.Options{Timeout: o.requestTimeout, Token: token, Logger: logger}).Listen(port.listener, https)
	go reportCatchingUp(func() rsm.Status {
		status, _ := st.Status()
		return status
	}, st.Done(), time.Tick(progressEvery), logger)
	select {
	case <-ctx.Done():
		logger.Info("stopping")
	case <-st.Done():
		err = st.Err()
	case err = <-web.Failed:
	}
	// The store closes last, so that it can finish the requests under way.
	return errors.Join(err, web.Close(), st.Close())
}
