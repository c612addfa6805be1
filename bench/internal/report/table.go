// Package report turns results into tables, and judges the project's targets.
package report

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

type table struct {
	title  string
	header []string
	rows   [][]string
	notes  []string
}

// Render returns all the tables of a file, as aligned text or as Markdown.
func Render(f *results.File, markdown bool) string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s. Revision %s, %s. Sync is on; figures are medians.\n", f.Machine, f.Revision, f.Started.Format(time.DateOnly))
	if markdown {
		fmt.Fprintf(&out, "\n```sh\n%s\n```\n", f.Command)
	}
	var tables []table
	for _, s := range f.Suites {
		tables = append(tables, suiteTable(f, s))
	}
	for _, t := range append(tables, targets(f)) {
		switch {
		case len(t.rows)+len(t.notes) == 0:
		case markdown:
			t.markdown(&out)
		default:
			t.text(&out)
		}
	}
	return out.String()
}

// none stands where nothing was measured.
const none = "–"

func (t *table) dropEmptyColumns() {
	for i := len(t.header) - 1; i >= 0 && len(t.rows) > 0; i-- {
		if slices.ContainsFunc(t.rows, func(row []string) bool { return row[i] != none }) {
			continue
		}
		t.header = slices.Delete(t.header, i, i+1)
		for j, row := range t.rows {
			t.rows[j] = slices.Delete(row, i, i+1)
		}
	}
}

func (t table) text(out *strings.Builder) {
	fmt.Fprintf(out, "\n%s\n\n", t.title)
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{t.header}, t.rows...) {
		fmt.Fprintln(w, strings.Join(row, "\t"))
	}
	_ = w.Flush() // a Builder takes everything
	for _, note := range t.notes {
		fmt.Fprintln(out, "!", note)
	}
}

func (t table) markdown(out *strings.Builder) {
	fmt.Fprintf(out, "\n### %s\n\n| %s |\n|%s\n", t.title, strings.Join(t.header, " | "), strings.Repeat("---|", len(t.header)))
	for _, row := range t.rows {
		fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | "))
	}
	if len(t.notes) > 0 {
		fmt.Fprintf(out, "\n- %s\n", strings.Join(t.notes, "\n- "))
	}
}

// number has three significant digits, or all those before the point.
func number(v float64) string {
	switch {
	case v >= 100 || v == 0:
		return fmt.Sprintf("%.0f", v)
	case v >= 10:
		return fmt.Sprintf("%.1f", v)
	case v >= 1:
		return fmt.Sprintf("%.2f", v)
	}
	return fmt.Sprintf("%.3f", v)
}

func median(s results.Spread) string {
	if s.N == 0 {
		return none
	}
	return number(s.Median)
}

func extremes(s results.Spread) string {
	if s.N < 2 {
		return none
	}
	return number(s.Lowest) + "–" + number(s.Highest)
}
