// Command bench measures heardof on this machine, beside etcd's raft, hashicorp/raft
// and the limits that the disk sets. With no flags it prints one quick table.
//
// docs/benchmark.md describes the suites and how each number is taken.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/report"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/bench/internal/systems"
)

const jsonName = "results.json"

// usageError is a mistake on the command line.
type usageError struct{ error }

func main() {
	if len(os.Args) == 2 && os.Args[1] == cellArgument {
		load.Serve(systems.Measure)
	}
	if len(os.Args) == 2 && os.Args[1] == systems.HostArgument {
		fmt.Fprintln(os.Stderr, systems.ServeHost()) // it is meant to be killed
		os.Exit(1)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		if errors.As(err, &usageError{}) {
			os.Exit(2)
		}
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out, progress io.Writer) (err error) {
	o, err := parse(args, out)
	if errors.Is(err, flag.ErrHelp) {
		return nil
	} else if err != nil {
		return usageError{err}
	}
	f, err := begin(ctx, o, args)
	if err != nil {
		return err
	}
	r := &runner{programs: map[string]string{}, profiles: o.profiles}
	if r.dir, err = os.MkdirTemp(o.dir, "heardof-bench"); err != nil {
		return fmt.Errorf("-dir: %w", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(r.dir)) }()
	if o.from == "" {
		if err := prepare(ctx, r, f, progress); err != nil {
			return err
		}
		err = measure(ctx, r, f, o, progress)
	}
	fmt.Fprint(out, report.Render(f, o.markdown))
	if o.out != "" {
		err = errors.Join(err, save(f, o.out))
		if ctx.Err() == nil {
			err = errors.Join(err, draw(ctx, r, f, o.out))
		}
	}
	return err
}

// begin returns the file to fill in, or the one to report on.
func begin(ctx context.Context, o options, args []string) (f *results.File, err error) {
	if o.from != "" {
		if f, err = results.Load(o.from); err != nil {
			return nil, err
		}
	} else {
		if f, err = plan(o); err != nil {
			return nil, usageError{err}
		}
		revision, _ := output(ctx, "git", "describe", "--always", "--dirty") // a copy need not be under git
		f.Command, f.Revision = strings.Join(append([]string{"go run ./bench"}, args...), " "), cmp.Or(revision, "unknown")
		f.Machine, f.Started = host.Describe(o.dir), time.Now().UTC()
	}
	f.Against = cmp.Or(o.against, f.Against, results.Etcd)
	if o.out == "" {
		return f, nil
	}
	if there, err := os.Stat(filepath.Join(o.out, jsonName)); err == nil {
		if from, err := os.Stat(o.from); err != nil || !os.SameFile(from, there) {
			return nil, fmt.Errorf("%s holds a %s already: remove it, or choose another -out", o.out, jsonName)
		}
	}
	return f, os.MkdirAll(o.out, 0o755)
}

// prepare builds all that the cells need, so that no compiler runs between them.
func prepare(ctx context.Context, r *runner, f *results.File, progress io.Writer) error {
	if _, inMemory, err := host.Disk(r.dir); err == nil && inMemory {
		const warning = "the data is in memory, where a sync costs nothing"
		fmt.Fprintf(progress, "warning: %s; name a real disk with -dir\n", warning)
		f.Machine += "; " + warning
	}
	for _, c := range f.Cells {
		if err := r.build(ctx, source(c.Spec)); err != nil {
			return err
		}
	}
	return nil
}

// measure saves after every run, and goes on after one that fails.
func measure(ctx context.Context, r *runner, f *results.File, o options, progress io.Writer) error {
	order, start, failed := schedule(f.Cells, o.runs), time.Now(), 0
	for i, c := range order {
		result, err := r.run(ctx, c)
		if ctx.Err() != nil {
			return fmt.Errorf("interrupted after %d of %d runs", i, len(order))
		}
		outcome := "done"
		switch {
		case err != nil:
			c.Errors, outcome = append(c.Errors, err.Error()), err.Error()
			failed++
		case result.Failover > 0:
			outcome = result.Failover.Round(time.Millisecond).String()
		case result.Start != nil:
			outcome = result.Start.Ready.Round(time.Millisecond).String()
		case c.Spec.Clients > 0:
			outcome = fmt.Sprintf("%.0f/s", result.Rate)
		}
		if err == nil {
			c.Runs = append(c.Runs, result)
		}
		fmt.Fprintf(progress, "[%d/%d %.1fs] %s, %d nodes, %s: %s\n",
			i+1, len(order), time.Since(start).Seconds(), c.Spec.System, c.Spec.Nodes, c.Spec.Load(), outcome)
		if o.out != "" {
			if err := save(f, o.out); err != nil {
				return err
			}
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d runs gave no result", failed, len(order))
	}
	return nil
}

func save(f *results.File, dir string) error {
	return errors.Join(f.Save(filepath.Join(dir, jsonName)), os.WriteFile(filepath.Join(dir, "results.md"), []byte(report.Render(f, true)), 0o644))
}

// draw builds the plotting program only if there is something to plot.
func draw(ctx context.Context, r *runner, f *results.File, dir string) error {
	if len(f.Measured("rows"))+len(f.Measured("latency"))+len(f.Measured("long"))+len(f.Measured("elections")) == 0 {
		return nil
	}
	if err := r.build(ctx, plotSource); err != nil {
		return err
	}
	_, err := output(ctx, r.programs[plotSource], filepath.Join(dir, jsonName), dir)
	return err
}
