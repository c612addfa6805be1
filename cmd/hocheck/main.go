// Hocheck model-checks the consensus algorithms of package algorithms. Run it
// with --help for its options.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds/check"
)

const (
	exitHolds          = 0
	exitCounterexample = 1
	exitUsage          = 2
)

const progressInterval = 2 * time.Second

const ownAlgorithm = `To check an algorithm of your own, call package rounds/check from a Go test.
See "Writing your own algorithm" in docs/checking.md.`

const usage = `hocheck explores every run of a consensus algorithm, calling the Go code that
runs in production, and checks agreement, irrevocability, integrity or validity,
and termination.

Usage:
  hocheck --algorithm NAME --n N [options]

Algorithms:
  lastvoting  chandratoueg  twothirds  onethirdrule  uniformvoting
  ute[:alpha=A,t=T,e=E]  ate[:alpha=A,t=T,e=E]  eigbyz[:f=F]  rotatingcoordinator
  fourfifths[:f=F]

` + ownAlgorithm + `

Options:
  --n N            the number of processes
  --predicate P    which rounds may happen:
                     declared  those that the algorithm's predicate allows, and
                               those that the runtime makes on a network (default)
                     none      any heard-of sets, and any amount of corruption
                               if the algorithm tolerates some
                     timeout   the runtime's, if rounds could also time out; any
                               sender's messages may be the corrupted ones
  --only PROPERTY  check one of agreement, irrevocability, integrity, validity,
                   termination and skippability
  --values K       draw proposals and corruptions from K values, 2 to 8 (default 3;
                   2 for lastvoting, chandratoueg, none and timeout)
  --phases K       bound runs to K phases (default: to a fixed point; 3 phases for
                   lastvoting and chandratoueg, whose timestamps grow)
  --max-states K   give up beyond K states, of some 100 bytes each (default 10000000)
  --samples K      make K random runs in place of an exhaustive search
  --seed S         the seed for --samples (default 0)
  --svg FILE       draw the counterexample, if there is one
  --json           print the result as one JSON object
  --quiet          show no progress on standard error
  --version        print the version

Examples:
  hocheck --algorithm lastvoting --n 3
  hocheck --algorithm uniformvoting --n 3 --predicate none --svg split.svg
  hocheck --algorithm eigbyz:f=2 --n 5 --samples 20000

Exit status: 0 holds, 1 counterexample, 2 usage, or too large to search.
`

// request is what the command line asks for.
type request struct {
	algorithm string
	n         int
	options   check.Options
	svg       string
	json      bool
	quiet     bool
	version   bool
}

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	req, err := parse(args)
	if errors.Is(err, flag.ErrHelp) {
		say(stdout, "%s", usage)
		return exitHolds
	}
	if err != nil {
		say(stderr, "hocheck: %v\nRun hocheck --help for usage.\n", err)
		return exitUsage
	}
	if req.version {
		say(stdout, "hocheck %s\n", version())
		return exitHolds
	}
	algorithm, err := algorithms.Parse(req.algorithm)
	if err != nil {
		say(stderr, "hocheck: %v\n%s\n", err, ownAlgorithm)
		return exitUsage
	}
	if !req.quiet {
		req.options.Progress = progress(stderr, time.Now)
	}

	report, err := check.Run(algorithm, req.n, req.options)
	var counterexample *check.Counterexample
	switch {
	case errors.Is(err, check.ErrTooLarge):
		say(stderr, "hocheck: %v\nTry a lower --n, --values or --phases, or use --samples.\n", err)
		return exitUsage
	case err != nil && !errors.As(err, &counterexample):
		say(stderr, "hocheck: %v\n", err)
		return exitUsage
	}

	if err := printResult(stdout, req, report, counterexample); err != nil {
		say(stderr, "hocheck: the result was not printed: %v\n", err)
		return exitUsage
	}
	if counterexample == nil {
		return exitHolds
	}
	if req.svg != "" {
		if err := saveSVG(req.svg, counterexample); err != nil {
			say(stderr, "hocheck: the picture was not saved: %v\n", err)
		}
	}
	return exitCounterexample
}

func printResult(w io.Writer, req request, report check.Report, c *check.Counterexample) error {
	if req.json {
		return printJSON(w, req.options, report, c)
	}
	verdict := "HOLDS within these bounds."
	switch {
	case c != nil:
		verdict = "COUNTEREXAMPLE: " + c.Error()
	case req.options.Samples > 0:
		verdict = "HOLDS in the runs sampled."
	}
	_, err := fmt.Fprintf(w, "%v\n%s\n", report, verdict)
	return err
}

// version is the module's version, as the go command stamped it on this build.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func parse(args []string) (request, error) {
	var req request
	flags := flag.NewFlagSet("hocheck", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&req.algorithm, "algorithm", "", "")
	flags.IntVar(&req.n, "n", 0, "")
	predicate := flags.String("predicate", "declared", "")
	flags.StringVar((*string)(&req.options.Only), "only", "", "")
	flags.IntVar(&req.options.Values, "values", 0, "")
	flags.IntVar(&req.options.Phases, "phases", 0, "")
	flags.IntVar(&req.options.MaxStates, "max-states", 0, "")
	flags.IntVar(&req.options.Samples, "samples", 0, "")
	flags.Uint64Var(&req.options.Seed, "seed", 0, "")
	flags.StringVar(&req.svg, "svg", "", "")
	flags.BoolVar(&req.json, "json", false, "")
	flags.BoolVar(&req.quiet, "quiet", false, "")
	flags.BoolVar(&req.version, "version", false, "")
	if err := flags.Parse(args); err != nil || req.version {
		return req, err
	}
	modes := map[string]check.Mode{"declared": check.Declared, "none": check.NoPredicate, "timeout": check.Timeouts}
	mode, known := modes[*predicate]
	req.options.Mode = mode
	switch {
	case flags.NArg() > 0:
		return req, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case req.algorithm == "":
		return req, errors.New("--algorithm is required")
	case req.n == 0:
		return req, errors.New("--n is required, and is at least 1")
	case !known:
		return req, fmt.Errorf("--predicate is declared, none or timeout, not %q", *predicate)
	case req.options.Seed != 0 && req.options.Samples == 0:
		return req, errors.New("--seed needs --samples")
	}
	return req, nil
}

// progress returns a callback that prints a line once per progressInterval.
func progress(w io.Writer, now func() time.Time) func(check.Search) {
	start := now()
	last := start
	return func(s check.Search) {
		t := now()
		if t.Sub(last) < progressInterval {
			return
		}
		last = t
		extent := fmt.Sprintf("round %d, %d states", max(s.Rounds-1, 0), s.States)
		if s.Samples > 0 {
			extent = fmt.Sprintf("%d runs", s.Samples)
		}
		say(w, "%4.0fs  %s  (%s)\n", t.Sub(start).Seconds(), extent, s.Scope)
	}
}

func saveSVG(path string, c *check.Counterexample) error {
	var svg bytes.Buffer
	if err := c.WriteSVG(&svg); err != nil {
		return err
	}
	return os.WriteFile(path, svg.Bytes(), 0o644)
}

// say prints to a standard stream, whose failure there is nowhere to report.
func say(w io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }
