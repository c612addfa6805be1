package main

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

func TestPeersStoreWhatTheyAcknowledge(t *testing.T) {
	for system, file := range map[string]string{results.RaftWAL: "wal-meta.db", results.RaftBolt: "raft.db"} {
		t.Run(system, func(t *testing.T) {
			job := load.Job{Spec: results.Row(system, 8, 128), Duration: 50 * time.Millisecond, Dir: t.TempDir()}
			job.Spec.Reads, job.Spec.RTT, job.Spec.Secure = 50, time.Millisecond, system == results.RaftBolt
			run, err := measure(job) // audits the leader's count
			if err != nil || run.Acknowledged == 0 || run.Answered == 0 || run.P50 == 0 {
				t.Fatalf("got %+v, %v", run, err)
			}
			if _, err := os.Stat(filepath.Join(job.Dir, "0", "log", file)); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestPipeline(t *testing.T) {
	job := load.Job{Spec: results.Row(results.RaftWAL, 2, 16), Duration: 20 * time.Millisecond, Dir: t.TempDir()}
	job.Spec.Window = 100
	if run, err := measure(job); err != nil || run.Acknowledged < 200 {
		t.Errorf("got %+v, %v", run, err)
	}
}
