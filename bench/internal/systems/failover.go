package systems

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// failover times the gap from a signal to the coordinator until a survivor
// acknowledges a command that the old coordinator cannot have seen.
func failover(job load.Job) (run results.Run, err error) {
	all, err := startMembers(job)
	defer all.kill()
	if err != nil {
		return run, err
	}
	// A random length keeps the signal out of step with the heartbeats.
	for end := time.Now().Add(job.Duration/2 + rand.N(job.Duration/2+1)); time.Now().Before(end); {
		if err := all.commit(); err != nil {
			return run, err
		}
	}
	old, err := all.coordinator()
	if err != nil {
		return run, err
	}
	start := time.Now()
	if job.Spec.Kind == results.Kill {
		all[old].kill()
	} else if err := host.Freeze(all[old].cmd.Process); err != nil {
		return run, err
	}
	type commit struct {
		after time.Duration
		under string
		err   error
	}
	survivors := slices.Delete(slices.Clone(all), old, old+1)
	commits := make(chan commit, len(survivors))
	for _, p := range survivors {
		go func() {
			under, err := p.ask("commit")
			commits <- commit{time.Since(start), under, err}
		}()
	}
	var times []time.Duration
	replaced := false
	for range survivors {
		c := <-commits
		if c.err != nil {
			return run, c.err
		}
		times, replaced = append(times, c.after), replaced || c.under != strconv.Itoa(old)
	}
	if !replaced {
		return run, fmt.Errorf("node %d still coordinates after %s", old, job.Spec.Kind)
	}
	run.Failover, run.Acknowledged = slices.Min(times), uint64(len(times))
	return run, nil
}
