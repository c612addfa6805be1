// Command run searches the runs of three replicas for one that breaks a safety
// property, or replays one run. See docs/exploring.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"strings"

	"github.com/heardof/heardof/internal/explore"
)

func main() {
	var o explore.Options
	name := flag.String("case", "", "the one case to search (default all)")
	schedule := flag.String("replay", "", "a schedule of the case to show, in place of a search")
	flag.IntVar(&o.Deviations, "deviations", 1, "the most deviations in a run")
	flag.IntVar(&o.Actions, "actions", 0, "the most actions in a run (default all)")
	flag.Func("ignore", "properties not to check, with commas between them", func(list string) error {
		o.Ignore = strings.Split(list, ",")
		return nil
	})
	flag.Parse()
	debug.SetGCPercent(300) // most of the heap lives until the end
	if err := run(*name, *schedule, o); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(name, schedule string, o explore.Options) error {
	cases := explore.Cases()
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("%q is not a flag; see -help", flag.Arg(0))
	case name != "":
		cs, err := explore.Find(name)
		if err != nil {
			return err
		}
		cases = []explore.Case{cs}
	case schedule != "":
		return errors.New("-replay needs the -case that the schedule is from")
	}
	if schedule != "" {
		trace, err := explore.Replay(cases[0], schedule, o.Ignore)
		if err == nil {
			fmt.Print(trace, "This run breaks no property.\n")
		}
		return err
	}
	for _, cs := range cases {
		report, err := explore.Search(cs, o)
		if err != nil {
			return err
		}
		fmt.Println(report)
		if err := report.Vacuous(); err != nil {
			return err
		}
	}
	fmt.Print(explore.Scope)
	return nil
}
