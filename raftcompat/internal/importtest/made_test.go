package importtest

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
)

// The directories here are written through the real stores, but without a cluster.

var voters = raft.Configuration{Servers: []raft.Server{{ID: "a"}, {ID: "b"}, {ID: "c"}}}

// logs returns commands from one index to another.
func logs(from, to, term uint64) (all []*raft.Log) {
	for i := from; i <= to; i++ {
		all = append(all, &raft.Log{Index: i, Term: term, Data: fmt.Appendf(nil, "<key %d of term %d>%80s", i, term, "")})
	}
	return all
}

func replay(all ...[]*raft.Log) *recorder.FSM {
	fsm := &recorder.FSM{}
	for _, l := range slices.Concat(all...) {
		fsm.Apply(l)
	}
	return fsm
}

// addSnapshot adds the state after some logs.
func addSnapshot(t *testing.T, dir string, members raft.Configuration, of []*raft.Log) {
	_, network := raft.NewInmemTransport("")
	last := of[len(of)-1]
	sink := must(must(raft.NewFileSnapshotStore(dir, 9, io.Discard)).Create(1, last.Index, last.Term, members, 1, network))
	testkit.Must(t, must(replay(of).Snapshot()).Persist(sink))
}

// made returns a directory with a snapshot at an index, unless that is zero, and logs
// that were written ten at a time.
func made(t *testing.T, kind string, snapshot uint64, all ...[]*raft.Log) string {
	dir := t.TempDir()
	s := must(stores[kind](dir))
	for batch := range slices.Chunk(slices.Concat(all...), 10) {
		testkit.Must(t, s.StoreLogs(batch))
	}
	testkit.Must(t, s.Close())
	if snapshot > 0 {
		addSnapshot(t, dir, voters, logs(1, snapshot, 1))
	}
	return dir
}

func clone(t *testing.T, dir string) string {
	to := t.TempDir()
	testkit.Must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

// holding returns the file that matches a pattern and holds a text.
func holding(t *testing.T, dir, pattern, text string) string {
	for _, path := range must(filepath.Glob(filepath.Join(dir, pattern))) {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte(text)) {
			return path
		}
	}
	t.Fatalf("no %s holds %q", pattern, text)
	return ""
}

func edit(t *testing.T, path string, change func([]byte) []byte) {
	testkit.Must(t, os.WriteFile(path, change(must(os.ReadFile(path))), 0o600))
}

func replacing(old, with string) func([]byte) []byte {
	return func(b []byte) []byte { return bytes.ReplaceAll(b, []byte(old), []byte(with)) }
}
