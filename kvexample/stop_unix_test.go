//go:build unix

package main

import (
	"bytes"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

func TestServeStopsCleanlyOnASignal(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	a := c.Nodes[0]
	for i, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		testkit.Must(t, c.Start(testkit.Deadline(t)))
		if count, _, err := a.Client.Incr(testkit.Deadline(t), "runs", client.Terms{}); err != nil || count != int64(i+1) {
			t.Fatalf("run %d counted %d; error: %v", i+1, count, err)
		}
		testkit.Must(t, a.Process().Signal(signal))
		testkit.Await(t, "the node to stop", func() bool { return !a.Running() })
		if !a.Wait().Success() {
			t.Errorf("after %v: %s", signal, a.Ending())
		}
	}
}

func TestServeFailsWithTheCauseWhenItsDiskIsFull(t *testing.T) {
	long(t)
	a := newCluster(t, 1).Nodes[0]
	// Shells count this limit in blocks of 512 or 1024 bytes, so it is 40 or 80 MiB.
	limited := []string{"-c", `ulimit -f 81920 && exec "$0" "$@"`, program, "serve"}
	cmd := exec.CommandContext(testkit.Deadline(t), "sh", slices.Concat(limited, a.Flags)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	testkit.Must(t, cmd.Start())
	awaitStatus(t, a, "a coordinator", func(st api.Status) bool { return st.Coordinator != "" })
	value := make([]byte, 8<<20)
	var err error
	for i := 0; i < 12 && err == nil; i++ {
		_, err = a.Client.Put(testkit.Deadline(t), "k", value, client.Terms{})
	}
	if err == nil {
		t.Error("every write was acknowledged")
	}
	_ = cmd.Wait() // the exit code is checked below
	outcome{code: cmd.ProcessState.ExitCode(), stderr: stderr.String()}.
		fails(t, exitFailed, "kvexample serve: the node has stopped: write to the store", "file too large")
}
