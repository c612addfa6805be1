package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

func TestPlotsOfPartialResults(t *testing.T) {
	f := &results.File{Version: results.Version}
	add := func(suite string, s results.Spec, runs ...results.Run) {
		f.Suites = append(f.Suites, results.Suite{Name: suite, Specs: []results.Spec{s}})
		f.Cells = append(f.Cells, &results.Cell{Spec: s, Runs: runs})
	}
	add("rows", results.Row(results.LastVoting, 256, 128), results.Run{Rate: 2e5}, results.Run{Rate: 0})
	add("rows", results.Row(results.RaftWAL, 16, 128), results.Run{Rate: 7e3})
	add("rows", results.Row(results.RaftBolt, 16, 128))
	add("latency", results.Spec{System: results.RaftWAL, Rate: 50e3}, results.Run{P50: time.Millisecond, P99: time.Second})
	add("long", results.Spec{System: results.LastVoting}, results.Run{Timeline: []results.Sample{{At: time.Second, Rate: 5}}})
	dir := t.TempDir()
	path := filepath.Join(dir, "results.json")
	if err := f.Save(path); err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := run([]string{path, dir}, &out); err != nil || strings.Count(out.String(), "\n") != 3 {
		t.Fatalf("got %v, and the files\n%s", err, &out)
	}
	for name, labels := range map[string][]string{
		"throughput": {"heardof, LastVoting", "hashicorp/raft, raft-wal", "256", "100k"},
		"latency":    {"commands offered a second", "50k", "1k"},
		"long":       {"seconds"},
	} {
		svg, err := os.ReadFile(filepath.Join(dir, name+".svg"))
		for _, label := range labels {
			if !strings.Contains(string(svg), ">"+label+"</text>") || strings.Contains(string(svg), "NaN") {
				t.Errorf("%s lacks the label %q, or has a NaN: %v", name, label, err)
			}
		}
	}
}
