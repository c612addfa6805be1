package wholenode

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	seeds   = flag.Uint64("seeds", 0, "how many seeds to run; the default is 100 of lone nodes and 8 of hosts, and fewer with -short or -race")
	from    = flag.Uint64("from", 1, "the first seed")
	verbose = flag.Bool("actions", false, "print the operator's actions and the nodes' logs as they happen")
	traces  = flag.Int("traces", 3, "for how many failing seeds to print the actions and the last logs")
)

// enoughSeeds is how many it takes for every kind of step to occur.
const enoughSeeds = 100

// enoughHostSeeds is how many the budget of a default run allows.
const enoughHostSeeds = 8

// suite is a kind of run, by the name of its test.
type suite string

const (
	loneNodes suite = "TestSeeds"
	hosts     suite = "TestHostSeeds"
)

func (s suite) run(t *testing.T, seed uint64) Result {
	if s == hosts {
		return RunHosts(t, seed, output())
	}
	return Run(t, seed, output())
}

// play runs the seeds that the flags ask for. Enough says that all passed, and that they were enough to judge what occurred.
func (s suite) play(t *testing.T, usual uint64) (sum *tally, enough bool) {
	count := cmp.Or(*seeds, usual)
	if *seeds == 0 && (testing.Short() || raceDetector) {
		count = max(usual/10, 2)
	}
	sum = &tally{steps: map[string]int{}, failures: map[string][]uint64{}}
	for r := range s.results(t, *from, count) {
		if sum.add(&r); len(r.Violations) > 0 {
			s.report(t, &r, sum.failed <= *traces)
		}
	}
	t.Log(sum)
	return sum, count >= enoughSeeds && !t.Failed()
}

func TestHostSeeds(t *testing.T) {
	if sum, enough := hosts.play(t, enoughHostSeeds); enough {
		checkVariety(t, sum, hostSteps)
	}
}

func TestSeeds(t *testing.T) {
	if sum, enough := loneNodes.play(t, enoughSeeds); enough {
		checkVariety(t, sum, steps)
	}
}

// checkVariety fails runs that have passed for want of trying.
func checkVariety[T any](t *testing.T, sum *tally, steps []step[T]) {
	for _, s := range steps {
		if sum.steps[s.name] == 0 {
			t.Errorf("no run took the step %s", s.name)
		}
	}
	if sum.fenced == 0 {
		t.Error("no command was fenced")
	}
	if sum.unvouched > 2+sum.runs/500 {
		t.Errorf("nobody vouched for an old store in %d runs", sum.unvouched)
	}
	if sum.excused*4 > sum.demanded {
		t.Errorf("the cluster was excused from serving %d times, and had to serve only %d times", sum.excused, sum.demanded)
	}
}

func output() io.Writer {
	if *verbose {
		return os.Stderr
	}
	return nil
}

func (s suite) report(t *testing.T, r *Result, withTrace bool) {
	for _, v := range r.Violations {
		t.Errorf("seed %d: %v", r.Seed, v)
	}
	if withTrace {
		t.Logf("seed %d:\n%s\nA seed does not fix the order of goroutines, so replay it several times:\n"+
			"go test ./internal/wholenode -run %s -from %d -seeds 1 -actions -count 20 -failfast", r.Seed, r.Trace, s, r.Seed)
	}
}

type tally struct {
	runs, failed, unvouched, demanded, excused, acknowledged int
	terms, fenced                                            int
	took                                                     time.Duration
	steps                                                    map[string]int
	failures                                                 map[string][]uint64 // seeds, by property and step
}

func (s *tally) add(r *Result) {
	s.runs++
	s.failed += min(len(r.Violations), 1)
	if r.Unvouched {
		s.unvouched++
	}
	s.demanded += r.Demanded
	s.excused += r.Excused
	s.acknowledged += r.Acknowledged
	s.terms, s.fenced = s.terms+r.Terms, s.fenced+r.Fenced
	s.took += r.Took
	for name, n := range r.Steps {
		s.steps[name] += n
	}
	for _, v := range r.Violations {
		kind := fmt.Sprintf("%s in %s", v.Property, v.Step)
		s.failures[kind] = append(s.failures[kind], r.Seed)
	}
}

func (s *tally) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%d seeds, of which %d failed and %d ended early, in %v of virtual time; %d commands acknowledged, and %d fenced in %d terms; service demanded %d times and excused %d times\nsteps: %v",
		s.runs, s.failed, s.unvouched, s.took.Round(time.Second), s.acknowledged, s.fenced, s.terms, s.demanded, s.excused, s.steps)
	for _, kind := range slices.Sorted(maps.Keys(s.failures)) {
		failing := slices.Sorted(slices.Values(s.failures[kind]))
		fmt.Fprintf(&out, "\n%-36s %5d, first %v", kind, len(failing), failing[:min(len(failing), 6)])
	}
	return out.String()
}
