// Command etcd measures etcd's raft for the benchmark, which builds and runs it.
//
// The library leaves storage, network and goroutines to its user. This program
// takes the first two from the etcd server, and drives them as fast as it can.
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
