package importtest

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/raftimport"
)

func imported(t *testing.T, want []*raft.Log, from ...raftimport.Source) raftimport.Report {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "new")
	report, err := raftimport.Import(t.Context(), raftimport.Config{Sources: from, Dir: dir})
	testkit.Must(t, err)
	wantEntries(t, opened(t, dir), replay(want).Entries())
	if report.Index != want[len(want)-1].Index {
		t.Errorf("the report is %#v", report)
	}
	return report
}

func TestEveryShapeOfLogThatRaftLeavesIsImported(t *testing.T) {
	t.Parallel()
	large := logs(1, 4, 1)
	for _, l := range large {
		l.Data = bytes.Repeat(l.Data, 6000)
	}
	for name, c := range map[string]struct {
		kind     string
		snapshot uint64
		stored   []*raft.Log
		want     []*raft.Log
	}{
		"no snapshot":              {"wal", 0, logs(1, 50, 1), logs(1, 50, 1)},
		"no log in bolt":           {"boltdb-v2", 20, nil, logs(1, 20, 1)},
		"no log in wal":            {"wal", 20, nil, logs(1, 20, 1)},
		"a log behind":             {"boltdb-v2", 20, logs(1, 5, 1), logs(1, 20, 1)},
		"a gap below the snapshot": {"boltdb-v2", 20, append(logs(1, 5, 1), logs(21, 25, 2)...), append(logs(1, 20, 1), logs(21, 25, 2)...)},
		"large logs in bolt":       {"boltdb-v2", 0, large, large},
		"large logs in wal":        {"wal", 0, large, large},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			imported(t, c.want, sources(made(t, c.kind, c.snapshot, c.stored))...)
		})
	}
}

func TestLogsThatRaftHasDeletedStayDeleted(t *testing.T) {
	t.Parallel()
	for kind, open := range stores {
		dir := made(t, kind, 20, logs(1, 70, 1))
		s := must(open(dir))
		testkit.Must(t, errors.Join(s.DeleteRange(1, 12), s.DeleteRange(56, 70), s.StoreLogs(logs(56, 60, 2)), s.Close()))
		imported(t, append(logs(1, 55, 1), logs(56, 60, 2)...), sources(dir)...)
	}
}

func TestTheNodeThatRaftWouldElectIsChosen(t *testing.T) {
	t.Parallel()
	behind := made(t, "boltdb-v2", 10, logs(1, 20, 1), logs(21, 22, 2))
	deposed := made(t, "boltdb-v2", 10, logs(1, 40, 1))
	leader := made(t, "wal", 5, logs(1, 20, 1), logs(21, 25, 2))
	report := imported(t, append(logs(1, 20, 1), logs(21, 25, 2)...), sources(behind, deposed, leader)...)
	if report.Chosen != 2 || report.Term != 2 || len(report.Warnings) > 0 {
		t.Errorf("the report is %#v", report)
	}

	warnings := func(dirs ...string) string {
		return strings.Join(must(raftimport.Import(t.Context(), raftimport.Config{Sources: sources(dirs...)})).Warnings, "")
	}
	if one, two := warnings(leader), warnings(behind, leader); !strings.Contains(one, "it takes 2") || two != "" {
		t.Errorf("one node of three gives the warnings %q, and two give %q", one, two)
	}
	addSnapshot(t, leader, raft.Configuration{Servers: append(slices.Clone(voters.Servers), raft.Server{ID: "d", Suffrage: raft.Nonvoter})}, logs(1, 6, 1))
	if got := warnings(behind, leader); !strings.Contains(got, "it takes 3") {
		t.Errorf("two nodes, of which one may not vote, give the warnings %q", got)
	}
}

func TestNodesThatContradictEachOtherAreRefused(t *testing.T) {
	t.Parallel()
	sound := made(t, "boltdb-v2", 10, logs(1, 20, 1), logs(21, 30, 2))
	rotten, foreign := clone(t, sound), made(t, "boltdb-v2", 0)
	edit(t, filepath.Join(rotten, "raft.db"), replacing("<key 25 ", "<key 52 "))
	addSnapshot(t, foreign, raft.Configuration{Servers: []raft.Server{{ID: "x"}}}, logs(1, 3, 1))
	for other, says := range map[string]string{
		rotten:                   "different logs at index 25",
		foreign:                  "no server in common",
		made(t, "boltdb-v2", 25): "disagree on index 25",
		made(t, "boltdb-v2", 35): "disagree on index 35",
	} {
		wantDamage(t, refused(t, raftimport.Config{}, sound, other), sound, other, says)
	}
	wantError(t, refused(t, raftimport.Config{}, sound, sound+"/."), "given twice")
}

func TestLayouts(t *testing.T) {
	t.Parallel()
	want := logs(1, 30, 1)
	fill := func(path string, all []*raft.Log) {
		s := must(openBolt(path))
		testkit.Must(t, errors.Join(s.StoreLogs(all), s.Close()))
	}
	// A log with any name is told from a stable store and from the service's own files.
	dir := t.TempDir()
	addSnapshot(t, filepath.Join(dir, "x", "y"), voters, want[:20])
	fill(filepath.Join(dir, "x", "journal"), want[15:])
	fill(filepath.Join(dir, "x", "stable.dat"), nil)
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "catalog.db"), []byte("SQLite format 3"), 0o600))
	testkit.Must(t, os.Mkdir(filepath.Join(dir, "x", "y", "snapshots", "1-25-1.tmp"), 0o700))
	imported(t, want, raftimport.Source{Dir: dir})
	imported(t, want, raftimport.Source{Log: filepath.Join(dir, "x", "journal"), Snapshots: filepath.Join(dir, "x", "y")})

	// The stable store does not pass for a log that is missing.
	testkit.Must(t, os.Remove(filepath.Join(dir, "x", "journal")))
	wantError(t, refused(t, raftimport.Config{}, dir), "no log of raft-boltdb or raft-wal was found")

	// This service has changed stores, and has left the old one behind.
	dir = made(t, "wal", 20, want)
	fill(filepath.Join(dir, "raft.db"), want[:5])
	wantError(t, refused(t, raftimport.Config{}, dir), "raft.db and", "give the path")
	imported(t, want, raftimport.Source{Dir: dir, Log: "wal", Snapshots: "snapshots"})

	wantError(t, refused(t, raftimport.Config{}, made(t, "boltdb-v2", 0)), "neither logs nor a snapshot")
	wantError(t, refused(t, raftimport.Config{}), "no source")
}

func TestTheOutputReplacesNothingAndStaysOutOfTheSource(t *testing.T) {
	t.Parallel()
	dir, out := made(t, "boltdb-v2", 5, logs(1, 9, 1)), t.TempDir()
	file, link := filepath.Join(out, "file"), filepath.Join(out, "link")
	testkit.Must(t, errors.Join(os.WriteFile(file, nil, 0o600), os.Symlink(filepath.Join(dir, "snapshots"), link)))
	before := fingerprint(t, dir, out)
	for _, c := range []struct{ backup, dir, says string }{
		{file, "", "exists already"},
		{"", out, "is not empty"},
		{"", file, "not a directory"},
		{"", filepath.Join(dir, "x", "y"), "within the source"},
		{filepath.Join(link, "x"), "", "within the source"},
		{filepath.Join(out, "new", "x"), filepath.Join(out, "new"), "within the data directory"},
	} {
		_, err := raftimport.Import(t.Context(), raftimport.Config{Sources: sources(dir), Backup: c.backup, Dir: c.dir})
		wantError(t, err, c.says)
	}
	wantUnchanged(t, before, dir, out)
}

func TestAnImportThatIsCalledOffAtAnyStepLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := made(t, "boltdb-v2", 5, logs(1, 9, 1))
	for _, at := range []string{"logs checked", "bytes of the snapshot", "logs copied", "bytes verified"} {
		for _, name := range []string{"", "new"} {
			out := t.TempDir()
			ctx, cancel := context.WithCancel(t.Context())
			cfg := raftimport.Config{Sources: sources(dir), Dir: filepath.Join(out, name), Progress: func(step string, _, _ int64) {
				if strings.HasPrefix(step, at) {
					cancel()
				}
			}}
			if name != "" {
				cfg.Backup = filepath.Join(out, "backup")
			}
			_, err := raftimport.Import(ctx, cfg)
			if left := must(os.ReadDir(out)); !errors.Is(err, context.Canceled) || len(left) > 0 {
				t.Errorf("at %q the import gave %v, and left %v", at, err, left)
			}
			cancel()
		}
	}
}
