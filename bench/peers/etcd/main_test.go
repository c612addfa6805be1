package main

import (
	"context"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.etcd.io/etcd/server/v3/storage/wal/walpb"
	"go.uber.org/zap"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

func TestTheLogsHoldWhatWasAcknowledged(t *testing.T) {
	for name, spec := range map[string]results.Spec{
		"reads and TLS": {Nodes: 3, Clients: 8, Size: 128, Reads: 50, RTT: time.Millisecond, Secure: true},
		"full entries":  {Nodes: 3, Clients: 2, Size: 16 << 10, Window: 100},
	} {
		t.Run(name, func(t *testing.T) {
			job := load.Job{Spec: spec, Duration: 30 * time.Millisecond, Dir: t.TempDir()}
			run, err := measure(job) // audits every node's count
			if err != nil || run.Acknowledged == 0 || run.Failed > 0 || (run.Answered > 0) != (spec.Reads > 0) {
				t.Fatalf("got %+v, %v", run, err)
			}
			for i := range spec.Nodes {
				if err := run.Audit(commandsIn(t, filepath.Join(job.Dir, strconv.Itoa(i)))); err != nil {
					t.Errorf("the WAL of node %d: %v", i, err)
				}
			}
		})
	}
}

func commandsIn(t *testing.T, dir string) (n uint64) {
	t.Helper()
	w, err := wal.OpenForRead(zap.NewNop(), dir, &walpb.Snapshot{Index: new(uint64(1)), Term: new(uint64(1))})
	if err != nil {
		t.Fatal(err)
	}
	_, _, entries, err := w.ReadAll() // also closes the files
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		if len(e.GetData()) > idBytes+maxEntry {
			t.Errorf("an entry has %d bytes", len(e.GetData()))
		}
		n += countCommands(e.GetData())
	}
	return n
}

func TestNothingIsAnsweredWithoutAQuorum(t *testing.T) {
	c, err := startCluster(load.Job{Spec: results.Spec{Nodes: 2}, Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	leader := c.leader.Load()
	for _, n := range c.nodes {
		if n == leader {
			t.Cleanup(func() { _ = n.close() })
		} else if err := n.close(); err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	write, read := leader.queue.write([]byte("x")), leader.queue.read()
	if write.wait(ctx) == nil || read.wait(ctx) == nil {
		t.Error("the leader answered alone")
	}
}
