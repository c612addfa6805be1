package systems

import (
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// idle watches each node of a cluster that has done some work and has no more.
func idle(job load.Job) (run results.Run, err error) {
	all, err := startMembers(job)
	defer all.kill()
	if err != nil {
		return run, err
	}
	for range 30 {
		if err := all.commit(); err != nil {
			return run, err
		}
	}
	coordinator, err := all.coordinator()
	if err != nil {
		return run, err
	}
	time.Sleep(job.Duration / 6) // the last decisions are written in the background
	start, before := time.Now(), make([]host.Usage, len(all))
	for i, pid := range all.PIDs() {
		if before[i], err = host.Process(pid); err != nil {
			return run, err
		}
	}
	time.Sleep(job.Duration)
	for i, pid := range all.PIDs() {
		after, err := host.Process(pid)
		if err != nil {
			return run, err
		}
		run.Idle = append(run.Idle, results.IdleNode{
			Coordinator: i == coordinator, CPU: 100 * float64(after.CPU-before[i].CPU) / float64(time.Since(start)),
			Written: after.Written - before[i].Written, Resident: after.Resident,
		})
	}
	return run, all.commit() // nodes that no longer work would be idle too
}
