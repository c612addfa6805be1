package report

import (
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

func TestVerdictsOnManyGroups(t *testing.T) {
	cell := func(kind results.Kind, groups, clients int, r results.Run) *results.Cell {
		s := results.Row(results.LastVoting, clients, min(clients, 128))
		s.Kind, s.Groups = kind, groups
		return &results.Cell{Spec: s, Runs: []results.Run{r}}
	}
	rest := results.Rest{CPU: 1.5, Collection: 1200 * time.Millisecond, Live: 600e6, Resident: 1200e6, Descriptors: 30}
	got := Render(&results.File{Cells: []*results.Cell{
		cell("", 0, 1024, results.Run{Rate: 200}), cell("", 1, 1024, results.Run{Rate: 100}), cell("", 64, 1024, results.Run{Rate: 80}),
		cell(results.Idle, 1, 0, results.Run{Rest: &results.Rest{Descriptors: 20}}), cell(results.Idle, 10000, 0, results.Run{Rest: &rest}),
		cell(results.Restart, 10000, 0, results.Run{Start: &results.Start{Committed: time.Second, Ready: 11 * time.Second}}),
		cell(results.Kill, 1000, 1024, results.Run{Failover: time.Millisecond, Orphaned: 299}),
	}}, true)
	for _, want := range []string{
		"throughput ÷ one group's | 0.400 | ≥ 0.5 | missed |",
		"with collections | 2.50 | ≤ 2 | missed |",
		"live MB a host | 200 | ≤ 330 | met |",
		"resident MB a host | 400 | ≤ 330 | missed |",
		"descriptors ÷ one group's | 1.50 | ≤ 1 | missed |",
		"restart: seconds | 11.0 | ≤ 10 | missed |",
		"| 1.00 | ≤ 1000 | open: the host coordinated only 299 |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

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
