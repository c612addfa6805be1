package report

import (
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

func TestVerdicts(t *testing.T) {
	cell := func(system string, p99 time.Duration, rates ...float64) *results.Cell {
		c := &results.Cell{Spec: results.Row(system, 256, 128)}
		for _, rate := range rates {
			c.Runs = append(c.Runs, results.Run{Rate: rate, P99: p99})
		}
		return c
	}
	long, changed := cell(results.LastVoting, 0, 240), 0
	long.Spec.Kind = results.Long
	for i := range uint64(8) {
		long.Runs[0].Timeline = append(long.Runs[0].Timeline, results.Sample{Memory: results.Memory{Resident: i, Anonymous: 5}})
	}
	brief := &results.Cell{Spec: results.Spec{Kind: results.Elections}, Duration: time.Minute, Runs: []results.Run{{Changes: &changed}}}
	got := Render(&results.File{
		Against: results.Etcd,
		Suites:  []results.Suite{{Name: "rows", Specs: []results.Spec{base}}, {Name: "elections", Specs: []results.Spec{brief.Spec}}},
		Cells:   []*results.Cell{cell(results.LastVoting, 3, 900, 100, 300), cell(results.RaftWAL, 2, 100), cell(results.RaftBolt, 2, 50, 70), cell(results.Etcd, 4, 150), long, brief},
	}, true)
	for _, want := range []string{
		"| ops/s | lowest–highest | ÷ etcd-raft | p99 ms | p99 ÷ etcd-raft |\n",
		"| 300 | 100–900 | 2.00 | 0.000 | 0.750 |",
		"throughput ÷ etcd-raft's | 2.00 | ≥ 2.5 | missed |",
		"p99 ÷ etcd-raft's | 0.750 | ≤ 1 | met |",
		"throughput ÷ raft-wal's | 3.00 | ≥ 3 | met |",
		"throughput ÷ raft-boltdb's | 5.00 | ≥ 6 | missed |",
		"p99 ÷ raft-wal's | 1.50 | ≤ 1 | missed |",
		"a short run's | 0.800 | ≥ 0.85 | missed |",
		"resident memory, last quarter ÷ second | 2.60 | ≤ 1.15 | missed |",
		"anonymous memory, last quarter ÷ second | 1.00 | ≤ 1.15 | met |",
		"saturating load | 0 | ≤ 0 | open: needs 10m |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
	if strings.Contains(got, "allocations a command") || strings.Contains(got, "four nodes") {
		t.Errorf("a target was judged without its measurement:\n%s", got)
	}
}
