package main

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

// remote is the cluster that a command talks to, and how.
type remote struct {
	*client.Client
	output
	endpoints         []string
	tokenFile, caFile string
	timeout           time.Duration
}

func (r *remote) define(flags *flag.FlagSet, defaultTimeout string) {
	listFlag(flags, &r.endpoints, "endpoint", "the `URL,...` of any nodes, which are tried in turn (default $"+api.EndpointVariable+")")
	flags.StringVar(&r.tokenFile, "token-file", "", "send the token in `FILE` (default $"+api.TokenVariable+")")
	flags.StringVar(&r.caFile, "ca", "", "use HTTPS, and trust the authorities in `FILE` instead of the system's")
	flags.Func("timeout", "give up on a node that is silent for this `DURATION` (default "+defaultTimeout+")", func(text string) (err error) {
		if r.timeout, err = time.ParseDuration(text); err != nil || r.timeout <= 0 {
			return usagef("it must be above 0, such as 5s")
		}
		return nil
	})
	r.output.define(flags)
}

func (r *remote) connect(defaultTimeout time.Duration) (err error) {
	if len(r.endpoints) == 0 {
		if r.endpoints = splitList(os.Getenv(api.EndpointVariable)); len(r.endpoints) == 0 {
			return usagef("--endpoint is required, unless $%s is set", api.EndpointVariable)
		}
	}
	opts := client.Options{Timeout: cmp.Or(r.timeout, defaultTimeout)}
	if !r.json { // which keeps standard error for the error
		opts.Exposed = func(endpoint string) {
			fmt.Fprintf(os.Stderr, "kvexample: warning: %s gets the token in clear text; write https:// once it serves that\n", endpoint)
		}
	}
	if opts.Token, err = readToken(r.tokenFile); err != nil {
		return err
	}
	if opts.RootCAs, err = readAuthorities(r.caFile); err != nil {
		return err
	}
	if r.Client, err = client.New(opts, r.endpoints...); err != nil {
		return usagef("--endpoint: %w", err)
	}
	return nil
}
