// Command chaos runs a cluster of kvexample processes through crashes, lost
// disks, partitions and changes, and checks that what its clients see is
// linearizable. See docs/chaos.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const (
	exitPassed = iota
	exitFailed
	exitUsage
	exitNoVerdict
)

func main() {
	// A reader of the output that goes away must not prevent the cleaning up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	exitCode := command(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(exitCode)
}

func command(ctx context.Context, args []string, stdout, stderr io.Writer) (exitCode int) {
	o, err := parseOptions(args, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return exitPassed
	} else if err != nil {
		return exitUsage
	}
	var sharded string
	if o.shards > 0 {
		sharded = fmt.Sprintf(" with %d shards", o.shards)
	}
	fmt.Fprintf(stdout, "%s on %d nodes%s for %v, seed %d\n\n", o.algorithm, o.nodes, sharded, o.duration, o.seed)
	t, err := run(ctx, o, stdout)
	if len(t.operations) > 0 {
		t.print(stdout)
	}
	exitCode, text := verdict(err)
	fmt.Fprintln(stdout, text)
	return exitCode
}

func verdict(err error) (exitCode int, text string) {
	switch {
	case err == nil:
		return exitPassed, "PASS: every history is linearizable, and every healing brought progress"
	case errors.Is(err, errUndecided) && !errors.Is(err, errNotLinearizable):
		return exitNoVerdict, "NO VERDICT: " + err.Error()
	case errors.Is(err, errInterrupted):
		return exitNoVerdict, "NO VERDICT: " + err.Error()
	default:
		return exitFailed, "FAIL: " + err.Error()
	}
}
