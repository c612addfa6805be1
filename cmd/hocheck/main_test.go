package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds/check"
)

func hocheck(args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	return run(args, &out, &errs), out.String(), errs.String()
}

func TestExitStatusAndOutput(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		want   string // on standard error for status 2, and otherwise on standard output
	}{
		{"--help", 0, "Exit status"},
		{"--version", 0, "hocheck " + version() + "\n"},
		{"--algorithm TwoThirds --n 4", 0, "HOLDS within these bounds"},
		{"--algorithm lastvoting --n 3 --phases 1 --values 3 --quiet", 0, "1 phase (4 rounds) over 3 values"},
		{"--algorithm eigbyz:f=2 --n 5 --samples 10 --seed 4", 0, "10 random runs from seed 4"},
		{"--algorithm uniformvoting --n 3 --predicate none", 1, "breaks agreement"},
		{"--algorithm ute:alpha=1 --n 5 --predicate timeout", 1, "arrives as"},
		{"--algorithm ute --n 3 --predicate none --only validity", 1, "breaks validity"},
		{"--algorithm fourfifths:f=1 --n 6", 0, "at most 1 sender corrupted in the whole run"},
		{"--algorithm fourfifths:f=1 --n 6 --predicate none", 1, "breaks agreement"},
		{"--algorithm fourfifths:f=1 --n 6 --predicate timeout", 1, "breaks agreement"},
		{"--algorithm fourfifths:f=1 --n 5", 2, "needs at least 6 members"},
		{"", 2, "--algorithm is required"},
		{"--algorithm ute", 2, "--n is required"},
		{"--algorithm ute --n three", 2, `invalid value "three"`},
		{"--algorithm ute --n 3 extra", 2, `unexpected argument "extra"`},
		{"--algorithm ute --n 3 --seed 1", 2, "--seed needs --samples"},
		{"--algorithm ute --n 3 --predicate some", 2, "declared, none or timeout"},
		{"--algorithm raft --n 3", 2, "choose one of"},
		{"--algorithm ute:alpha=1 --n 4", 2, "needs at least 5 members"},
		{"--algorithm ute --n 3 --max-states 5", 2, "use --samples"},
	} {
		status, answer, other := hocheck(strings.Fields(c.args)...)
		if c.status == exitUsage {
			answer, other = other, answer
		}
		if status != c.status || !strings.Contains(answer, c.want) || strings.Contains(other, "HOLDS") {
			t.Errorf("hocheck %s: want status %d and %q, got %d and\n%s%s", c.args, c.status, c.want, status, answer, other)
		}
	}
}

func TestHelpNamesEveryAlgorithm(t *testing.T) {
	_, err := algorithms.Parse("?")
	_, names, _ := strings.Cut(err.Error(), "choose one of ")
	for name := range strings.SplitSeq(names, ", ") {
		if name == "" || !strings.Contains(usage, name) {
			t.Errorf("the help leaves out %q", name)
		}
	}
}

func TestSVGIsSaved(t *testing.T) {
	args := strings.Fields("--algorithm uniformvoting --n 3 --predicate none --svg")
	path := filepath.Join(t.TempDir(), "run.svg")
	status, _, _ := hocheck(append(args, path)...)
	if svg, err := os.ReadFile(path); status != exitCounterexample || !strings.HasPrefix(string(svg), "<svg") {
		t.Errorf("status %d, file %q, error %v", status, svg, err)
	}
	status, _, stderr := hocheck(append(args, filepath.Join(path, "below a file"))...)
	if status != exitCounterexample || !strings.Contains(stderr, "not saved") {
		t.Errorf("want the verdict and a complaint, got status %d and %q", status, stderr)
	}
}

func TestALostResultIsNoSuccess(t *testing.T) {
	closed, err := os.Create(filepath.Join(t.TempDir(), "out"))
	if err := errors.Join(err, closed.Close()); err != nil {
		t.Fatal(err)
	}
	for _, args := range []string{"--algorithm ute --n 3", "--algorithm ute --n 3 --json"} {
		var stderr strings.Builder
		if status := run(strings.Fields(args), closed, &stderr); status != exitUsage || !strings.Contains(stderr.String(), "not printed") {
			t.Errorf("hocheck %s: status %d and %q", args, status, stderr.String())
		}
	}
}

func TestProgressIsSpacedOut(t *testing.T) {
	var out strings.Builder
	var now time.Time
	report := progress(&out, func() time.Time { return now })
	for second := 1; second <= 5; second++ {
		now = now.Add(time.Second)
		report(check.Search{Scope: "here", Rounds: second, States: 100 * second})
	}
	if want := "   2s  round 1, 200 states  (here)\n   4s  round 3, 400 states  (here)\n"; out.String() != want {
		t.Errorf("got\n%swant\n%s", out.String(), want)
	}
}
