package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rsm"
)

func TestETagsDoNotRecurAfterARestore(t *testing.T) {
	long(t)
	ctx, file := patient(t), filepath.Join(t.TempDir(), "kv.backup")
	var highest uint64
	put := func(n *local.Node, key, ifMatch string) string {
		t.Helper()
		tag, err := n.Client.Put(ctx, key, []byte("v"), client.Terms{IfMatch: ifMatch})
		must(t, err)
		number, err := strconv.ParseUint(bare(tag), 10, 53)
		if must(t, err); number <= highest {
			t.Fatalf("the ETag %s follows %d", tag, highest)
		}
		highest = number
		return tag
	}
	old := startCluster(t, 1)
	kept := put(old.Nodes[0], "kept", "")
	operate(t, old, "backup", file).says(t)
	lost := []string{put(old.Nodes[0], "k", ""), put(old.Nodes[0], "k", ""), put(old.Nodes[0], "k", "")}

	// Both clusters come from one backup, and the last node of each joins with an empty directory.
	for _, founders := range []int{1, 2} {
		c := newCluster(t, founders)
		for _, n := range c.Nodes {
			kvexample(t, nil, "restore", file, "--dir", n.Dir).says(t)
		}
		joiner, err := c.Add()
		must(t, err)
		must(t, c.Start(ctx))
		tag := put(joiner, "k", "")
		given := []string{tag}
		for _, n := range c.Nodes {
			for _, stale := range lost {
				if _, err := n.Client.Put(ctx, "k", nil, client.Terms{IfMatch: stale}); !strings.Contains(fmt.Sprint(err), "If-Match") {
					t.Fatalf("node %s answered the lost ETag %s with %v", n.ID, stale, err)
				}
			}
			tag = put(n, "k", tag)
			given = append(given, tag)
		}
		lost = append(lost, given...)
		put(joiner, "kept", kept)
		kvexample(t, nil, "list", "--endpoint", joiner.URL()).succeeds(t, "k\nkept\n")

		first := c.Nodes[0]
		eventually(t, "the note to go", func() bool { _, at, err := readRestoreNote(first.Dir); return at == nil && err == nil })
		must(t, first.Kill())
		must(t, c.Start(ctx))
		put(first, "k", tag)
	}
}

func TestRecoveredVotesGetNewETags(t *testing.T) {
	view, err := survivor{kv.New(), rsm.Recovery{Confirmed: 7, Index: 9}}.Snapshot()
	must(t, err)
	var state bytes.Buffer
	_, err = view.WriteTo(&state)
	must(t, err)
	f := kv.New()
	must(t, f.Restore(&state))
	eras, err := f.Eras()
	if must(t, err); eras.Tag(7) != 7 || eras.Tag(8) <= 9 {
		t.Errorf("the tags are %d and %d", eras.Tag(7), eras.Tag(8))
	}
}

func TestPathsWithDotDotAfterALink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows drops .. before it follows links")
	}
	old, root := startCluster(t, 1), t.TempDir()
	saved := filepath.Join(root, "real", "saved")
	must(t, os.MkdirAll(saved, 0o700))
	must(t, os.Symlink(saved, filepath.Join(root, "link")))
	t.Chdir(root)
	const file, dir = "link/../saved/kv.backup", "link/../data"
	operate(t, old, "backup", file).says(t, "Saved")
	holdsOnly(t, saved, 1)
	kvexample(t, nil, "restore", file, "--dir", dir).says(t, "Restored")
	kvexample(t, nil, "verify", dir).says(t, "is sound")
	kvexample(t, nil, "restore", file, "--dir", "real/other").says(t, "Restored")
	for _, dir := range []string{dir, "link/../other"} {
		if _, index, err := readRestoreNote(dir); err != nil || index == nil {
			t.Errorf("%s has no note; error: %v", dir, err)
		}
	}
}
