package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

// Error returns the property broken and the run, as a table of who heard whom.
// A sender marked "!" was heard corrupted, and "(stalled)" is a process that
// does not end the round.
func (c *Counterexample) Error() string {
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		if !c.coordinated {
			cells = slices.Delete(cells, 2, 3)
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t")) // a strings.Builder cannot fail
	}
	row("round", "process", "coordinator", "sends", "hears", "state after", "")
	for p, s := range c.initial {
		row(onlyFirst(p, "start"), name(p), "", "", "", compact(s), fmt.Sprintf("proposes %v", c.Proposals[p]))
	}
	for _, scene := range c.scenes {
		row(make([]string, 7)...)
		for p, part := range scene.parts {
			row(onlyFirst(p, scene.label), name(p), name(int(part.Coordinator)), cmp.Or(strings.Join(part.sends, " | "), "-"),
				part.heard(), compact(part.state), strings.Join(part.events(), "; "))
		}
	}
	_ = w.Flush()

	lines := []string{c.title + ": " + c.reason, c.scope, ""}
	for line := range strings.Lines(table.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return strings.Join(lines, "\n")
}

func (p part) heard() string {
	if p.inbox == nil {
		return "(stalled)"
	}
	var names []string
	for q := range p.HO.All() {
		sender := name(int(q))
		if _, ok := p.Corrupted[q]; ok {
			sender += "!"
		}
		names = append(names, sender)
	}
	return cmp.Or(strings.Join(names, " "), "nobody")
}

func name(p int) string { return fmt.Sprintf("p%d", p) }

func onlyFirst(p int, label string) string {
	if p > 0 {
		return ""
	}
	return label
}
