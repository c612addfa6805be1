package report

import (
	"fmt"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

// judge has a row for each target whose cells were measured.
type judge struct {
	*results.File
	table
}

func targets(f *results.File) table {
	j := &judge{f, table{title: "Targets", header: []string{"target", "measured", "needed", "verdict"}}}
	j.peers()
	j.loads()
	j.variants()
	j.failures()
	j.resources()
	j.groups()
	return j.table
}

func (j *judge) check(name string, s results.Spread, relation string, bound float64) {
	if s.N == 0 {
		return
	}
	verdict := "missed"
	if v := s.Median; relation == "≥" && v >= bound || relation == "≤" && v <= bound || relation == "<" && v < bound {
		verdict = "met"
	}
	j.rows = append(j.rows, []string{name, number(s.Median), fmt.Sprint(relation, " ", bound), verdict})
}

func exactly(v float64) results.Spread { return results.Spread{Median: v, N: 1} }

func (j *judge) ratio(m results.Metric, of, to results.Spec) results.Spread {
	return ratio(j.File, m, of, to)
}

func (j *judge) peers() {
	for _, row := range []struct {
		clients, size   int
		etcd, wal, bolt float64
	}{{1, 128, 1.2, 1.1, 2}, {16, 128, 3, 2.2, 5}, {256, 128, 2.5, 3, 6}, {4096, 128, 1.3, 3, 5}, {256, 4096, 1.4, 1, 2}} {
		at := func(system string) results.Spec { return results.Row(system, row.clients, row.size) }
		ours := at(results.LastVoting)
		j.check(ours.Load()+": throughput ÷ etcd-raft's", j.ratio(results.Rate, ours, at(results.Etcd)), "≥", row.etcd)
		j.check(ours.Load()+": p99 ÷ etcd-raft's", j.ratio(results.P99, ours, at(results.Etcd)), "≤", 1)
		j.check(ours.Load()+": throughput ÷ raft-wal's", j.ratio(results.Rate, ours, at(results.RaftWAL)), "≥", row.wal)
		j.check(ours.Load()+": throughput ÷ raft-boltdb's", j.ratio(results.Rate, ours, at(results.RaftBolt)), "≥", row.bolt)
		j.check(ours.Load()+": p99 ÷ raft-wal's", j.ratio(results.P99, ours, at(results.RaftWAL)), "≤", 1)
	}
}

// loads judges the open loop, the pipeline and the FSM with keys.
func (j *judge) loads() {
	for _, c := range j.Cells {
		switch s := c.Spec; {
		case s.System != results.LastVoting || s.Nodes != 3:
		case s.Size == 128 && (s.Rate == 50e3 || s.Rate == 200e3):
			peer := s
			peer.System = results.Etcd
			j.check(s.Load()+": p99 ÷ etcd-raft's", j.ratio(results.P99, s, peer), "≤", 1)
		case s.Window > 0 && (s.Size == 16 || s.Size == 128):
			bound := map[int]float64{16: 3, 128: 2}[s.Size]
			j.check(s.Load()+": throughput ÷ Propose with 4096 clients", j.ratio(results.Rate, s, results.Row(s.System, 4096, s.Size)), "≥", bound)
		case s.Keys == 1e6:
			j.check(s.Load()+": throughput in snapshots ÷ between them", c.Spread(snapshotRatio), "≥", 0.7)
		}
	}
	one := results.Row(results.LastVoting, 1, 128)
	j.check(one.Load()+": allocations a slot", j.Cell(one).Spread(slotAllocs), "≤", 25)
}

// base is the cell from which the other targets depart.
var base = results.Row(results.LastVoting, 256, 128)

func (j *judge) variants() {
	j.check(base.Load()+": allocations a command", j.Cell(base).Spread(allocs), "≤", 2)
	j.check(base.Load()+": throughput ÷ bbolt alone", j.ratio(results.Rate, base, results.Row(results.BareBolt, 256, 128)), "≥", 0.5)
	onFour := func(system string) results.Spec {
		s := base
		s.System, s.Nodes = system, 4
		return s
	}
	j.check("four nodes: twothirds ÷ lastvoting", j.ratio(results.Rate, onFour("twothirds"), onFour(base.System)), "≥", 0.7)
	j.check("four nodes: ute ÷ lastvoting", j.ratio(results.Rate, onFour("ute"), onFour(base.System)), "≥", 0.45)
	reads, delayed := base, base
	reads.Reads, delayed.RTT = 100, 20*time.Millisecond
	j.check("linearizable reads ÷ writes", j.ratio(results.Rate, reads, base), "≥", 3)
	trips := j.Cell(delayed).Spread(func(r results.Run) (float64, bool) { return float64(r.P50) / float64(delayed.RTT), r.P50 > 0 })
	j.check("p50 in round trips of 20 ms", trips, "≤", 1.25)
}

func (j *judge) failures() {
	for _, c := range j.Measured("failover") {
		bound := map[results.Kind]float64{results.Kill: 150, results.Stop: 800}[c.Spec.Kind]
		j.check(fmt.Sprintf("ms from %s to the next commit", c.Spec.Kind), c.Spread(failover), "≤", bound)
	}
	for _, c := range j.Measured("elections") {
		seen := c.Spread(changes)
		j.check(fmt.Sprintf("changes of coordinator in %v of saturating load", c.Duration), seen, "≤", 0)
		if seen.N > 0 && seen.Median == 0 && c.Duration < 10*time.Minute {
			j.rows[len(j.rows)-1][3] = "open: needs 10m"
		}
	}
}

func (j *judge) resources() {
	for _, c := range j.Measured("idle") {
		var worst results.IdleNode
		for _, n := range c.Runs[0].Idle {
			worst = results.IdleNode{CPU: max(worst.CPU, n.CPU), Written: max(worst.Written, n.Written), Resident: max(worst.Resident, n.Resident)}
		}
		j.check("idle: % of a core", exactly(worst.CPU), "<", 1)
		j.check("idle: bytes written", exactly(float64(worst.Written)), "≤", 0)
		j.check("idle: resident MB", exactly(float64(worst.Resident)/1e6), "<", 30)
	}
	long := base
	long.Kind = results.Long
	j.check("long run: throughput ÷ a short run's", j.ratio(results.Rate, long, base), "≥", 0.85)
	j.check("long run: resident memory, last quarter ÷ second", j.Cell(long).Spread(growth(resident)), "≤", 1.15)
	j.check("long run: anonymous memory, last quarter ÷ second", j.Cell(long).Spread(growth(anonymous)), "≤", 1.15)
}

// growth compares mean memory late and early in a run. Caches fill in the first quarter.
func growth(of func(results.Memory) float64) results.Metric {
	return func(r results.Run) (float64, bool) {
		var early, late float64
		quarter := len(r.Timeline) / 4
		for i := range quarter {
			early += of(r.Timeline[quarter+i].Memory)
			late += of(r.Timeline[len(r.Timeline)-1-i].Memory)
		}
		return late / early, early > 0
	}
}
