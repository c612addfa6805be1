package main

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func holdsOnly(t *testing.T, dir string, want int) {
	t.Helper()
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != want {
		t.Errorf("%s holds %v, want %d entries; error: %v", dir, entries, want, err)
	}
}

func TestBackupIsRestoredIntoANewCluster(t *testing.T) {
	t.Parallel()
	old, dir := startCluster(t, 1), t.TempDir()
	file := filepath.Join(dir, "kv.backup")
	operate(t, old, "backup", file).says(t, "Saved "+file)
	l := startLoad(t, old.URLs())
	operate(t, old, "backup", file).fails(t, exitFailed, "exists", "--force")
	operate(t, old, "backup", dir, "--force").fails(t, exitFailed, "not a regular file")
	operate(t, old, "backup", file, "--force").says(t, "Saved")
	l.stop()
	operate(t, old, "backup", file, "--force", "--json").says(t, `"index":`)
	storeKeys(t, old.Nodes[0], "later", "v")
	holdsOnly(t, dir, 1)
	kvexample(t, nil, "verify", file).says(t, "is whole")

	c := newCluster(t, 2, "--algorithm", "ute")
	whole, err := os.ReadFile(file)
	testkit.Must(t, err)
	cut := filepath.Join(dir, "cut")
	testkit.Must(t, os.WriteFile(cut, whole[:len(whole)-1], 0o600))
	kvexample(t, nil, "verify", cut).fails(t, exitFailed, cut, "damaged")
	kvexample(t, nil, "restore", cut, "--dir", c.Nodes[0].Dir).fails(t, exitFailed, "damaged")
	holdsOnly(t, filepath.Dir(c.Nodes[0].Dir), 0)

	for _, n := range c.Nodes {
		kvexample(t, nil, "restore", file, "--dir", n.Dir).says(t, "Restored")
	}
	kvexample(t, nil, "restore", file, "--dir", c.Nodes[0].Dir).fails(t, exitFailed, "holds a node's data already")
	kvexample(t, nil, "verify", c.Nodes[0].Dir).says(t, "No node has run on it")
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	l.verify(c.Nodes...)
	kvexample(t, nil, "get", "later", "--endpoint", c.Nodes[0].URL()).fails(t, exitFailed, "there is no key")
}

func TestSurvivorIsVerifiedAndRecovered(t *testing.T) {
	long(t)
	old := startCluster(t, 2) // of two, each has voted for every acknowledged write
	survivor, file := old.Nodes[1], filepath.Join(t.TempDir(), "kv.backup")
	l := startLoad(t, old.URLs())
	kvexample(t, nil, "cluster", "snapshot", "--endpoint", survivor.URL()).says(t)
	l.advance()
	l.stop()
	kvexample(t, nil, "verify", survivor.Dir).fails(t, exitFailed, "in use")
	kvexample(t, nil, "recover", file, "--dir", survivor.Dir, "--accept-data-loss").fails(t, exitFailed, "in use")
	for _, n := range old.Nodes {
		testkit.Must(t, n.Kill())
	}
	kvexample(t, nil, "verify", survivor.Dir).says(t, "is sound", `node "b"`)
	kvexample(t, nil, "recover", file, "--dir", survivor.Dir).fails(t, exitFailed, "is lost", "--accept-data-loss")
	kvexample(t, nil, "recover", file, "--dir", filepath.Join(filepath.Dir(file), "typo"), "--accept-data-loss").fails(t, exitFailed, "typo")
	holdsOnly(t, filepath.Dir(file), 0)
	kvexample(t, nil, "recover", file, "--dir", survivor.Dir, "--accept-data-loss").says(t, "Saved", "is lost")
	both := []string{"recover", file, "--dir", old.Nodes[0].Dir, "--dir", survivor.Dir, "--force"}
	kvexample(t, nil, both...).fails(t, exitFailed, "Took the snapshot of "+survivor.Dir, "Nothing was written")
	kvexample(t, nil, append(both, "--accept-data-loss")...).says(t, "Saved", "Took the snapshot of "+survivor.Dir, old.Nodes[0].Dir)

	c := newCluster(t, 1)
	kvexample(t, nil, "restore", file, "--dir", c.Nodes[0].Dir).says(t)
	_, err := c.Add()
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	l.verify(c.Nodes...)

	snapshots, err := filepath.Glob(filepath.Join(survivor.Dir, "*snap*"))
	if err != nil || len(snapshots) != 1 {
		t.Fatalf("the snapshots are %q; error: %v", snapshots, err)
	}
	testkit.Must(t, os.Truncate(snapshots[0], 100))
	kvexample(t, nil, "verify", survivor.Dir).fails(t, exitFailed, "is damaged", filepath.Base(snapshots[0]))
}

func TestFailedBackupLeavesTheOldFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := filepath.Join(dir, "kv.backup")
	testkit.Must(t, os.WriteFile(file, []byte("old"), 0o600))
	for cause, breaks := range map[string]bool{"broke off": true, "damaged": false} {
		web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, err := io.WriteString(w, "the beginning of a backup")
			if errors.Join(err, http.NewResponseController(w).Flush()) != nil || breaks {
				panic(http.ErrAbortHandler)
			}
		}))
		kvexample(t, nil, "cluster", "backup", file, "--force", "--endpoint", web.URL).fails(t, exitFailed, cause)
		web.Close()
	}
	holdsOnly(t, dir, 1)

	late := filepath.Join(dir, "late")
	testkit.Must(t, os.WriteFile(late, []byte("new"), 0o600))
	if publish(late, file, false) == nil {
		t.Error("a file that appeared during the backup was no obstacle")
	}
	if data, err := os.ReadFile(file); err != nil || string(data) != "old" {
		t.Errorf("the file holds %q; error: %v", data, err)
	}
}
