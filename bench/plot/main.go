// Command plot draws the benchmark's results. The benchmark builds and runs it.
//
//	plot RESULTS.json DIR [svg|png]
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/bench/internal/results"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "plot:", err)
		os.Exit(1)
	}
}

// run draws the figures for which there are results, and prints their paths.
func run(args []string, out io.Writer) error {
	if len(args) == 2 {
		args = append(args, "svg")
	}
	if len(args) != 3 || args[2] != "svg" && args[2] != "png" {
		return errors.New("usage: plot RESULTS.json DIR [svg|png]")
	}
	file, err := results.Load(args[0])
	if err != nil {
		return err
	}
	for _, f := range []figure{throughput(file), latency(file), timeline(file, "long"), timeline(file, "elections")} {
		if f.empty() {
			continue
		}
		path := filepath.Join(args[1], f.name+"."+args[2])
		if err := f.save(path, args[2]); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		fmt.Fprintln(out, path)
	}
	return nil
}
