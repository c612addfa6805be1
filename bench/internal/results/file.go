package results

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"
)

// Version is that of the JSON format.
const Version = 1

// File is everything that one invocation measured.
type File struct {
	Version  int
	Command  string
	Machine  string
	Revision string
	Started  time.Time
	Against  string `json:",omitempty"` // the system to which the tables give ratios
	Suites   []Suite
	Cells    []*Cell
}

// Suite is one table. Suites that name the same Spec share its cell.
type Suite struct {
	Name, Title string
	Specs       []Spec
}

// Cell is the runs of one Spec.
type Cell struct {
	Spec     Spec
	Duration time.Duration // of each run, without its warm-up
	Planned  int
	Runs     []Run
	Errors   []string `json:",omitempty"` // of the runs that gave no result
}

// Cell returns the cell of s, or nil.
func (f *File) Cell(s Spec) *Cell {
	for _, c := range f.Cells {
		if c.Spec == s {
			return c
		}
	}
	return nil
}

// Measured returns the cells of a suite that have a run.
func (f *File) Measured(suite string) (cells []*Cell) {
	for _, s := range f.Suites {
		for _, spec := range s.Specs {
			if c := f.Cell(spec); s.Name == suite && c != nil && len(c.Runs) > 0 {
				cells = append(cells, c)
			}
		}
	}
	return cells
}

// Save replaces the file at path in one step.
func (f *File) Save(path string) error {
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".tmp", append(data, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".tmp", path)
}

// Load reads what Save wrote.
func Load(path string) (*File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f := &File{}
	if err := json.Unmarshal(data, f); err != nil {
		return nil, fmt.Errorf("%s does not hold results: %w", path, err)
	}
	if f.Version != Version {
		return nil, fmt.Errorf("%s has format version %d, but this program reads %d", path, f.Version, Version)
	}
	if slices.Contains(f.Cells, nil) {
		return nil, fmt.Errorf("%s has a null cell", path)
	}
	return f, nil
}

// Metric takes one number from a run, if the run has it.
type Metric func(Run) (float64, bool)

// Rate is in operations a second.
func Rate(r Run) (float64, bool) { return r.Rate, true }

// P50 is in milliseconds.
func P50(r Run) (float64, bool) { return Millis(r.P50) }

// P99 is in milliseconds.
func P99(r Run) (float64, bool) { return Millis(r.P99) }

// Millis converts a duration, of which zero means that there was none.
func Millis(d time.Duration) (float64, bool) { return float64(d) / float64(time.Millisecond), d > 0 }

// Spread sums up N values.
type Spread struct {
	Lowest, Median, Highest float64
	N                       int
}

// Spread sums up a metric over the runs that have it. A nil cell has none.
func (c *Cell) Spread(m Metric) Spread {
	if c == nil {
		return Spread{}
	}
	var values []float64
	for _, r := range c.Runs {
		if v, ok := m(r); ok {
			values = append(values, v)
		}
	}
	n := len(values)
	if n == 0 {
		return Spread{}
	}
	slices.Sort(values)
	return Spread{Lowest: values[0], Median: (values[(n-1)/2] + values[n/2]) / 2, Highest: values[n-1], N: n}
}
