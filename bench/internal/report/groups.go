package report

import (
	"fmt"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

// forcedCollections is how often Go collects garbage in a program that allocates nothing.
const forcedCollections = 2 * time.Minute

// shareOfOneGroup divides a cell's rate by that of one group under the same load. It takes the faster
// of one group on hosts and one of lone nodes, so that a slow host does not look as if it scaled.
func shareOfOneGroup(f *results.File, s results.Spec) results.Spread {
	hosted, lone := s, s
	hosted.Groups, lone.Groups = 1, 0
	best := max(f.Cell(hosted).Spread(results.Rate).Median, f.Cell(lone).Spread(results.Rate).Median)
	rate := f.Cell(s).Spread(results.Rate)
	if s.Groups == 0 || best == 0 || rate.N == 0 {
		return results.Spread{}
	}
	return exactly(rate.Median / best)
}

func atRest(of func(results.Rest) float64) results.Metric {
	return func(r results.Run) (float64, bool) {
		if r.Rest == nil {
			return 0, false
		}
		return of(*r.Rest), true
	}
}

var (
	restCPU      = atRest(func(r results.Rest) float64 { return r.CPU })
	restCPUInAll = atRest(func(r results.Rest) float64 { return r.CPU + 100*float64(r.Collection)/float64(forcedCollections) })
	written      = atRest(func(r results.Rest) float64 { return float64(r.Written) })
	descriptors  = atRest(func(r results.Rest) float64 { return float64(r.Descriptors) })
	goroutines   = atRest(func(r results.Rest) float64 { return float64(r.Goroutines) })
)

func liveEach(hosts int) results.Metric {
	return atRest(func(r results.Rest) float64 { return float64(r.Live) / 1e6 / float64(hosts) })
}

func residentEach(hosts int) results.Metric {
	return atRest(func(r results.Rest) float64 { return float64(r.Resident) / 1e6 / float64(hosts) })
}

func stage(of func(results.Start) time.Duration) results.Metric {
	return func(r results.Run) (float64, bool) {
		if r.Start == nil {
			return 0, false
		}
		return of(*r.Start).Seconds(), of(*r.Start) > 0
	}
}

var ready = stage(func(s results.Start) time.Duration { return s.Ready })

func orphaned(r results.Run) (float64, bool) { return float64(r.Orphaned), true }

func beside(m results.Metric) results.Metric {
	return func(r results.Run) (float64, bool) {
		if r.Beside == nil {
			return 0, false
		}
		return m(*r.Beside)
	}
}

func neighbourRatio(r results.Run) (float64, bool) {
	p99, ok := beside(results.P99)(r)
	saturated, measured := results.P99(r)
	return p99 / saturated, ok && measured
}

// addCase adds the row of a cell of many groups that measures something other than throughput.
func (t *table) addCase(c *results.Cell, runs string) {
	t.header = []string{"case", "runs"}
	row := []string{c.Spec.Load(), runs}
	add := func(name, value string) { t.header, row = append(t.header, name), append(row, value) }
	show := func(name string, m results.Metric) { add(name, median(c.Spread(m))) }
	count := func(name string, m results.Metric) { add(name, fmt.Sprint(int64(c.Spread(m).Median))) }
	switch c.Spec.Kind {
	case results.Idle:
		show("% of a core, all hosts", restCPU)
		show("with collections", restCPUInAll)
		show("live MB a host", liveEach(c.Spec.Nodes))
		show("resident MB a host", residentEach(c.Spec.Nodes))
		count("bytes written", written)
		count("descriptors", descriptors)
		count("goroutines", goroutines)
	case results.Form, results.Restart:
		row[1] = fmt.Sprint(len(c.Runs))
		show("s until closed", stage(func(s results.Start) time.Duration { return s.Closed }))
		show("s until opened", stage(func(s results.Start) time.Duration { return s.Opened }))
		show("s until committed", stage(func(s results.Start) time.Duration { return s.Committed }))
		show("s until ready", ready)
		add("lowest–highest", extremes(c.Spread(ready)))
	case results.Kill:
		count("groups that it coordinated", orphaned)
		show("ms until all commit", failover)
		add("lowest–highest", extremes(c.Spread(failover)))
	case results.Neighbour:
		show("saturated: ops/s", results.Rate)
		show("p50 ms", results.P50)
		show("p99 ms", results.P99)
		show("one client: ops/s", beside(results.Rate))
		show("p50 ms", beside(results.P50))
		show("p99 ms", beside(results.P99))
	}
	t.rows = append(t.rows, row)
}

// groups judges the cells of many groups that have the sizes of the targets.
func (j *judge) groups() {
	for _, c := range j.Cells {
		s := c.Spec
		name, usual := s.Load()+": ", s.Clients == 1024 && s.Size == 128
		switch share := map[int]float64{64: 0.5, 256: 0.25, 1000: 0.1}[s.Groups]; {
		case s.System != results.LastVoting || s.Nodes != 3:
		case s.Kind == "" && usual && share > 0:
			j.check(name+"throughput ÷ one group's", shareOfOneGroup(j.File, s), "≥", share)
		case s.Kind == results.Idle && s.Groups == 10000:
			one := s
			one.Groups = 1
			j.check(name+"% of a core for all hosts, with collections", c.Spread(restCPUInAll), "≤", 2)
			j.check(name+"live MB a host", c.Spread(liveEach(s.Nodes)), "≤", 330)
			j.check(name+"resident MB a host", c.Spread(residentEach(s.Nodes)), "≤", 330)
			j.check(name+"bytes written", c.Spread(written), "≤", 0)
			j.check(name+"descriptors ÷ one group's", j.ratio(descriptors, s, one), "≤", 1)
		case s.Kind == results.Form && s.Groups == 10000:
			j.check(name+"seconds", c.Spread(ready), "≤", 20)
		case s.Kind == results.Restart && s.Groups == 10000:
			j.check(name+"seconds", c.Spread(ready), "≤", 10)
		case s.Kind == results.Kill && s.Groups == 1000 && usual:
			j.check(name+"ms until all commit", c.Spread(failover), "≤", 1000)
			if least := c.Spread(orphaned); least.N > 0 && int(least.Lowest) < s.FairShare() {
				j.rows[len(j.rows)-1][3] = fmt.Sprintf("open: the host coordinated only %.0f", least.Lowest)
			}
		case s.Kind == results.Neighbour && s.Size == 4096:
			j.check(name+"one client's p99 ÷ the saturated group's", c.Spread(neighbourRatio), "≤", 1)
		}
	}
}
