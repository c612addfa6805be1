package report

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

func p999(r results.Run) (float64, bool)     { return results.Millis(r.P999) }
func lag(r results.Run) (float64, bool)      { return results.Millis(r.Lag) }
func failover(r results.Run) (float64, bool) { return results.Millis(r.Failover) }
func allocs(r results.Run) (float64, bool)   { return optional(r.Allocs) }
func flushes(r results.Run) (float64, bool)  { return optional(r.Flushes) }
func changes(r results.Run) (float64, bool)  { return optional(r.Changes) }

func slotAllocs(r results.Run) (float64, bool) { return optional(r.SlotAllocs) }

func optional[T int | float64](v *T) (float64, bool) {
	if v == nil {
		return 0, false
	}
	return float64(*v), true
}

func resident(m results.Memory) float64  { return float64(m.Resident) / 1e6 }
func anonymous(m results.Memory) float64 { return float64(m.Anonymous) / 1e6 }

func peak(of func(results.Memory) float64) results.Metric {
	return func(r results.Run) (float64, bool) {
		if r.Peak == nil {
			return 0, false
		}
		return of(*r.Peak), true
	}
}

func suiteTable(f *results.File, s results.Suite) table {
	t := table{title: s.Title, header: []string{"load", "system"}}
	for _, c := range f.Measured(s.Name) {
		runs := fmt.Sprintf("%d × %v", len(c.Runs), c.Duration.Round(time.Millisecond))
		switch kind := c.Spec.Kind; {
		case c.Spec.Groups > 0 && kind != "":
			t.addCase(c, runs)
		case kind == results.Kill, kind == results.Stop:
			t.header = []string{"signal", "runs", "ms to the next commit", "lowest–highest"}
			gap := c.Spread(failover)
			t.rows = append(t.rows, []string{string(c.Spec.Kind), strconv.Itoa(gap.N), median(gap), extremes(gap)})
		case kind == results.Idle:
			t.header = []string{"node", "runs", "% of a core", "bytes written", "resident MB"}
			for _, n := range c.Runs[0].Idle {
				role := "follower"
				if n.Coordinator {
					role = "coordinator"
				}
				t.rows = append(t.rows, []string{role, runs, number(n.CPU), fmt.Sprint(n.Written), number(float64(n.Resident) / 1e6)})
			}
		default:
			t.addLoad(f, c, runs)
		}
	}
	t.dropEmptyColumns()
	for _, spec := range s.Specs {
		if c := f.Cell(spec); c != nil {
			t.notes = append(t.notes, troubles(c)...)
		}
	}
	return t
}

// addLoad adds the row of a cell under load. Columns that no row of the table fills are dropped later.
func (t *table) addLoad(f *results.File, c *results.Cell, runs string) {
	rate, peer := c.Spread(results.Rate), c.Spec
	peer.System = f.Against
	t.header = []string{"load", "system", "nodes", "runs", "ops/s", "lowest–highest"}
	row := []string{c.Spec.Load(), c.Spec.System, strconv.Itoa(c.Spec.Nodes), runs, median(rate), extremes(rate)}
	add := func(name string, s results.Spread) { t.header, row = append(t.header, name), append(row, median(s)) }
	add("÷ "+f.Against, ratio(f, results.Rate, c.Spec, peer))
	add("÷ one group", shareOfOneGroup(f, c.Spec))
	add("p50 ms", c.Spread(results.P50))
	add("p99 ms", c.Spread(results.P99))
	add("p99 ÷ "+f.Against, ratio(f, results.P99, c.Spec, peer))
	add("p99.9 ms", c.Spread(p999))
	add("allocs/op", c.Spread(allocs))
	add("allocs/slot", c.Spread(slotAllocs))
	add("flushes/s", c.Spread(flushes))
	add("peak MB", c.Spread(peak(resident)))
	add("anon MB", c.Spread(peak(anonymous)))
	add("lag ms", c.Spread(lag))
	add("% of time in snapshots", c.Spread(snapshotShare))
	add("ops/s in them", c.Spread(duringSnapshots))
	add("÷ between them", c.Spread(snapshotRatio))
	t.rows = append(t.rows, row)
}

// ratio divides the medians of two cells.
func ratio(f *results.File, m results.Metric, of, to results.Spec) results.Spread {
	a, b := f.Cell(of).Spread(m), f.Cell(to).Spread(m)
	if a.N == 0 || b.Median == 0 {
		return results.Spread{}
	}
	return exactly(a.Median / b.Median)
}

func snapshotShare(r results.Run) (float64, bool) {
	if r.Snapshots == nil {
		return 0, false
	}
	return 100 * float64(r.Snapshots.During.Time) / float64(r.Snapshots.During.Time+r.Snapshots.Between.Time), true
}

func duringSnapshots(r results.Run) (float64, bool) {
	if r.Snapshots == nil {
		return 0, false
	}
	return r.Snapshots.During.Rate()
}

func snapshotRatio(r results.Run) (float64, bool) {
	during, ok := duringSnapshots(r)
	if !ok || r.Snapshots.Between.Operations == 0 {
		return 0, false
	}
	between, ok := r.Snapshots.Between.Rate()
	return during / between, ok
}

// troubles returns what a cell's medians would hide.
func troubles(c *results.Cell) (notes []string) {
	note := func(format string, args ...any) {
		text := fmt.Sprintf("%s, %s: ", c.Spec.System, c.Spec.Load()) + fmt.Sprintf(format, args...)
		notes = append(notes, strings.Join(strings.Fields(text), " "))
	}
	var failed uint64
	var changed, overrun int
	var failure string
	for _, r := range c.Runs {
		if failed += r.Failed; failure == "" {
			failure = r.FirstFailure
		}
		if r.Beside != nil {
			failed, failure = failed+r.Beside.Failed, cmp.Or(failure, r.Beside.FirstFailure)
		}
		if r.Changes != nil {
			changed += *r.Changes
		}
		if r.Unsent > 0 {
			overrun++
		}
	}
	if len(c.Errors) > 0 {
		note("%d of %d runs gave no result: %.400s", len(c.Errors), c.Planned, c.Errors[0])
	}
	if failed > 0 {
		note("%d operations failed and are not counted: %.400s", failed, failure)
	}
	if changed > 0 {
		note("nodes saw %d changes of coordinator", changed)
	}
	if overrun > 0 {
		note("fell behind in %d of %d runs, whose latencies are lower bounds", overrun, len(c.Runs))
	}
	return notes
}
