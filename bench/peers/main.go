// Command peers measures hashicorp/raft for the benchmark, which builds and runs it.
package main

import (
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

func main() { load.Serve(measure) }

func measure(job load.Job) (results.Run, error) {
	c, err := startCluster(job)
	if err != nil {
		return results.Run{}, err
	}
	return load.Measure(job, c)
}
