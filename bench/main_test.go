package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/bench/internal/systems"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && (os.Args[1] == cellArgument || os.Args[1] == systems.HostArgument) {
		main()
	}
	os.Exit(m.Run())
}

// bench runs the command briefly, and returns its tables and its JSON.
func bench(t *testing.T, args ...string) (tables string, f *results.File, out string) {
	t.Helper()
	var text bytes.Buffer
	data, out := t.TempDir(), t.TempDir()
	if err := run(t.Context(), append(args, "-runs", "1", "-duration", "30ms", "-dir", data, "-out", out), &text, &text); err != nil {
		t.Fatalf("%v\n%s", err, &text)
	}
	if left, _ := os.ReadDir(data); len(left) > 0 {
		t.Errorf("%s was left behind", left[0].Name())
	}
	f, err := results.Load(filepath.Join(out, jsonName))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range f.Cells {
		if len(c.Runs) != 1 {
			t.Fatalf("%+v has %d runs", c.Spec, len(c.Runs))
		}
	}
	return text.String(), f, out
}

func TestQuickTableAndItsRemake(t *testing.T) {
	tables, f, out := bench(t, "-clients", "8", "-markdown")
	for _, want := range []string{"lastvoting | 3", "twothirds | 4", "ute | 3", "bbolt-alone | 3", "journal+bbolt | 3"} {
		if !strings.Contains(tables, "| 8 × 128 B | "+want+" | 1 × 30ms |") {
			t.Errorf("no row for %s in\n%s", want, tables)
		}
	}
	for _, c := range f.Cells {
		if r := c.Runs[0]; r.Acknowledged < 8 || r.P50 <= 0 || r.P50 > r.P99 || r.P99 > r.P999 {
			t.Errorf("%s: %+v", c.Spec.System, r)
		}
	}
	var again strings.Builder
	if err := run(t.Context(), []string{"-from", filepath.Join(out, jsonName), "-markdown"}, &again, io.Discard); err != nil {
		t.Fatal(err)
	}
	if saved, _ := os.ReadFile(filepath.Join(out, "results.md")); again.String() != string(saved) || !strings.HasSuffix(tables, string(saved)) {
		t.Errorf("remade:\n%s\nsaved:\n%s", &again, saved)
	}
	if err := run(t.Context(), []string{"-out", out}, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), "already") {
		t.Errorf("a second run into the same directory gave %v", err)
	}
}

func TestOneCellWithEveryOptionAndProfile(t *testing.T) {
	dir := t.TempDir()
	_, f, _ := bench(t, "-systems", "lastvoting", "-nodes", "5", "-clients", "8", "-followers", "-secure", "-keys", "100", "-reads", "50", "-rtt", "2ms",
		"-cpuprofile", filepath.Join(dir, "cpu"), "-memprofile", filepath.Join(dir, "mem"), "-trace", filepath.Join(dir, "trace"))
	if r := f.Cells[0].Runs[0]; r.Acknowledged == 0 || r.Answered == 0 || r.Changes == nil || r.Snapshots == nil {
		t.Errorf("got %+v", r)
	}
	for name, magic := range map[string]string{"cpu": "\x1f\x8b", "mem": "\x1f\x8b", "trace": "go 1."} {
		if data, err := os.ReadFile(filepath.Join(dir, name)); !bytes.HasPrefix(data, []byte(magic)) {
			t.Errorf("the %s profile starts with %.8q: %v", name, data, err)
		}
	}
}

func TestAPipeline(t *testing.T) {
	tables, f, _ := bench(t, "-systems", "lastvoting", "-window", "100", "-size", "16")
	if r := f.Cells[0].Runs[0]; r.Acknowledged < 400 || r.Failed > 0 || !strings.Contains(tables, "4 × 16 B, 100 in flight each") {
		t.Errorf("got %+v in\n%s", r, tables)
	}
}

func TestSeparateProcesses(t *testing.T) {
	if testing.Short() || runtime.GOOS != "linux" {
		t.Skip("it builds two programs, and reads /proc")
	}
	tables, f, _ := bench(t, "-suite", "kv,failover,idle")
	for _, want := range []string{"256 × 128 B, 90% reads  kvexample", "ms from SIGKILL to the next commit", "ms from SIGSTOP to the next commit", "idle: resident MB"} {
		if !strings.Contains(tables, want) {
			t.Errorf("no %q in\n%s", want, tables)
		}
	}
	if idle := f.Measured("idle")[0].Runs[0].Idle; len(idle) != 3 || idle[0].Resident < 1<<20 {
		t.Errorf("idle nodes: %+v", idle)
	}
}

func TestEachCaseOfManyGroups(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it reads /proc")
	}
	for args, holds := range map[string]func(results.Run) bool{
		"-groups 6 -clients 8":            func(r results.Run) bool { return r.Acknowledged >= 8 && r.Changes != nil },
		"-groups 6 -case form":            func(r results.Run) bool { return r.Start.Opened > 0 && r.Start.Ready >= r.Start.Committed },
		"-groups 6 -case restart":         func(r results.Run) bool { return r.Start.Closed > 0 && r.Start.Committed > r.Start.Opened },
		"-groups 6 -case idle":            func(r results.Run) bool { return r.Rest.Live > 0 && r.Rest.Resident > 0 && r.Rest.Descriptors > 9 },
		"-groups 6 -case kill -clients 6": func(r results.Run) bool { return r.Failover > 0 },
		"-case neighbour -clients 4":      func(r results.Run) bool { return r.Acknowledged >= 4 && r.Beside.Acknowledged > 0 },
	} {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			profile := filepath.Join(t.TempDir(), "heap")
			tables, f, _ := bench(t, append(strings.Fields(args), "-memprofile", profile)...)
			if r := f.Cells[0].Runs[0]; !holds(r) || !strings.Contains(tables, "\n"+f.Cells[0].Spec.Load()+"  ") {
				t.Errorf("got %+v in\n%s", r, tables)
			}
			if _, err := os.Stat(profile); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAFailedRunIsReportedAndTheRestGoOn(t *testing.T) {
	var tables strings.Builder
	args := []string{"-systems", "eigbyz,bbolt-alone", "-nodes", "4", "-runs", "1", "-duration", "10ms", "-dir", t.TempDir()}
	err := run(t.Context(), args, &tables, io.Discard)
	if err == nil || !strings.Contains(tables.String(), "! eigbyz, 256 × 128 B: 1 of 1 runs gave no result") || !strings.Contains(tables.String(), "bbolt-alone") {
		t.Errorf("got %v and\n%s", err, &tables)
	}
}

func TestSystemsAlternate(t *testing.T) {
	o, err := parse([]string{"-suite", "followers, five,idle,reads", "-systems", "lastvoting,raft-wal", "-runs", "2"}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	f, err := plan(o)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, c := range schedule(f.Cells, o.runs) {
		if c.Spec.Nodes == 5 || c.Spec.Kind != "" || c.Spec == results.Row(results.LastVoting, 256, 128) {
			got = append(got, c.Spec.System[:1]+string(rune('0'+c.Spec.Nodes))+string(c.Spec.Kind))
		}
	}
	if want := []string{"l5", "r5", "l3", "r5", "l5", "l3", "l3idle"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"-suite row":                           `unknown suite "row"`,
		"-systems raft":                        "raft-wal",
		"-suite rows -clients 4":               "takes no -clients",
		"-from x -runs 2":                      "takes no -runs",
		"-runs 0":                              "above 0",
		"-reads 101":                           "from 0 to 100",
		"-against raft":                        "-against",
		"-window 4 -rate 5":                    "-window takes",
		"-systems etcd-raft -keys 5":           "-keys",
		"-case nap":                            "idle",
		"-case form":                           "needs -groups",
		"-groups 9 -clients 8":                 "a client for each",
		"-groups 9 -reads 8":                   "-groups takes",
		"-groups 9 -systems etcd-raft":         "-groups",
		"-cpuprofile x":                        "one cell",
		"-systems raft-wal -followers":         "-followers",
		"-systems bbolt-alone -reads 1":        "no reads",
		"-suite kv -systems ute:alpha=1,t=5":   "nothing to measure",
		"-suite elections -elections 0":        "nothing to measure",
		"-systems lastvoting -rtt 1ms surplus": `"surplus"`,
	} {
		err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard)
		if !errors.As(err, &usageError{}) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
