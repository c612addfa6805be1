// Command bench measures durable throughput and latency on this machine.
//
// All replicas run in this process, talk over loopback TCP and sync to one disk.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

type options struct {
	systems       []string
	clients, size int
	runs          int
	duration      time.Duration
	dir           string
}

func main() {
	var o options
	systems := flag.String("systems", "lastvoting twothirds ute "+bareName, "what to measure: algorithm names, and "+bareName)
	flag.IntVar(&o.clients, "clients", 256, "closed-loop clients")
	flag.IntVar(&o.size, "size", 128, "bytes in a command")
	flag.IntVar(&o.runs, "runs", 3, "runs of each system, taken in turn")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "length of a run")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "where to keep the data; it must be on a real disk")
	flag.Parse()
	o.systems = strings.Fields(*systems)
	if flag.NArg() > 0 || len(o.systems) == 0 || o.clients < 1 || o.size < 0 || o.runs < 1 || o.duration <= 0 {
		fmt.Fprintln(os.Stderr, "bench takes no arguments, and needs a system and positive -clients, -runs and -duration")
		os.Exit(2)
	}
	if err := run(o, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(o options, out io.Writer) error {
	results := make([][]result, len(o.systems))
	for range o.runs {
		for i, name := range o.systems {
			r, err := runOnce(name, o)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			results[i] = append(results[i], r)
		}
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%d clients × %d B, sync on, the median of %d runs of %v\n\n", o.clients, o.size, o.runs, o.duration)
	fmt.Fprintln(table, "system\tnodes\tcommands/s\tlowest–highest\tp50\tp99\tallocs/command")
	for i, runs := range results {
		slices.SortFunc(runs, func(a, b result) int { return int(a.rate - b.rate) })
		m := runs[len(runs)/2]
		fmt.Fprintf(table, "%s\t%d\t%.0f\t%.0f–%.0f\t%v\t%v\t%.2f\n",
			o.systems[i], m.nodes, m.rate, runs[0].rate, runs[len(runs)-1].rate, m.p50, m.p99, m.allocs)
	}
	return table.Flush()
}

func runOnce(name string, o options) (r result, err error) {
	dir, err := os.MkdirTemp(o.dir, "heardof-bench")
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	var s system
	if name == bareName {
		s, err = startBare(dir)
	} else {
		s, err = startCluster(name, dir)
	}
	if err != nil {
		return r, err
	}
	r, err = measure(s, o)
	return r, errors.Join(err, s.close())
}
