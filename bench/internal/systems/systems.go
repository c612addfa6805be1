// Package systems starts and measures all but the peers: heardof, its example
// and the bare limits.
package systems

import (
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// Measure carries out a job. After an error it may leave nodes running, for
// the end of the process to stop.
func Measure(job load.Job) (results.Run, error) {
	if job.Spec.Groups > 0 {
		return measureHosts(job)
	}
	switch job.Spec.Kind {
	case results.Kill, results.Stop:
		return failover(job)
	case results.Idle:
		return idle(job)
	}
	start := startCluster
	switch job.Spec.System {
	case results.BareBolt, results.BareLog:
		start = startBare
	case results.KV:
		start = startKV
	}
	s, err := start(job)
	if err != nil {
		return results.Run{}, err
	}
	return load.Measure(job, s)
}
