package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/heardof/heardof/kvexample/internal/demo"
	"github.com/heardof/heardof/kvexample/internal/local"
)

var demoCommand = command{
	name:     "demo",
	synopsis: "[--algorithm NAME] [--nodes N] [--shards N] [--dir DIR]",
	summary:  "Run a cluster of processes on this machine, to try out and to crash.",
	details:  "It prints curl lines to try, and takes commands to kill and restart nodes. Ctrl-C stops it.",
	define:   defineDemo,
}

func defineDemo(flags *flag.FlagSet) func([]string) error {
	var o demo.Options
	algorithmFlag(flags, &o.Algorithm)
	flags.Func("nodes", "run `N` nodes (default the fewest with which the algorithm survives a crash)", func(text string) (err error) {
		if o.Nodes, err = strconv.Atoi(text); err != nil || o.Nodes < 1 || o.Nodes > local.MaxNodes {
			return fmt.Errorf("it must be a whole number from 1 to %d", local.MaxNodes)
		}
		return nil
	})
	shardsFlag(flags, &o.Shards)
	flags.StringVar(&o.Dir, "dir", "", "keep the data in `DIR`, or reopen it (default a temporary directory, removed at the end)")
	return func([]string) error {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		return demo.Run(ctx, o, os.Stdin, os.Stdout)
	}
}
