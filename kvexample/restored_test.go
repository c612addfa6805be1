package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rsm"
)

func TestETagsDoNotRecurAfterARestore(t *testing.T) {
	long(t)
	ctx, file := testkit.Deadline(t), filepath.Join(t.TempDir(), "kv.backup")
	var highest uint64
	put := func(n *local.Node, key, ifMatch string) string {
		t.Helper()
		written, err := n.Client.Put(ctx, key, []byte("v"), client.Terms{IfMatch: ifMatch})
		testkit.Must(t, err)
		tag := written.ETag
		number, err := strconv.ParseUint(bare(tag), 10, 53)
		if testkit.Must(t, err); number <= highest {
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
			// All that an earlier release does, or a restore that is killed at its end.
			backup, err := os.ReadFile(file)
			testkit.Must(t, err)
			_, err = rsm.RestoreBackup(n.Dir, bytes.NewReader(backup))
			testkit.Must(t, err)
		}
		joiner, err := c.Add()
		testkit.Must(t, err)
		testkit.Must(t, c.Start(ctx))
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
		testkit.Await(t, "the note to go", func() bool { _, err := os.Stat(filepath.Join(first.Dir, restoreNote)); return os.IsNotExist(err) })
		testkit.Must(t, first.Kill())
		// A note that is put back changes no ETag.
		testkit.Must(t, os.WriteFile(filepath.Join(first.Dir, restoreNote), nil, 0o600))
		testkit.Must(t, c.Start(ctx))
		put(first, "k", tag)
	}
}

func TestNoteLastsUntilTheEraOrTheStoreEnds(t *testing.T) {
	t.Parallel()
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "kv.backup")
	old := startCluster(t, 1)
	operate(t, old, "backup", file).says(t)
	kvexample(t, nil, "restore", file, "--dir", dir).says(t)
	noted := func(dir, when string, want bool) {
		t.Helper()
		if note, err := noteRestore(dir); err != nil || (note != "") != want {
			t.Errorf("%s the note is %q; error: %v", when, note, err)
		}
	}
	noted(dir, "after the restore", true)

	// The cluster forms, and the node stops before it begins the era.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	node, err := rsm.Open(rsm.Config{ID: "a", Dir: dir, Listener: listener, Peers: map[string]string{"a": listener.Addr().String()}}, kv.New())
	testkit.Must(t, err)
	testkit.Must(t, errors.Join(node.Read(testkit.Deadline(t), func() {}), node.Close()))
	noted(dir, "after the first start", true)

	emptied := t.TempDir()
	testkit.Must(t, os.Rename(filepath.Join(dir, restoreNote), filepath.Join(emptied, restoreNote)))
	noted(dir, "once it has been removed", false)
	noted(emptied, "without a store", false)
	holdsOnly(t, emptied, 0)
}

func TestRecoveredVotesGetNewETags(t *testing.T) {
	t.Parallel()
	view, err := survivor{kv.New(), rsm.Recovery{Confirmed: 7, Index: 9}}.Snapshot()
	testkit.Must(t, err)
	var state bytes.Buffer
	_, err = view.WriteTo(&state)
	testkit.Must(t, err)
	f := kv.New()
	testkit.Must(t, f.Restore(&state))
	eras, err := f.Eras()
	if testkit.Must(t, err); eras.Tag(7) != 7 || eras.Tag(8) <= 9 {
		t.Errorf("the tags are %d and %d", eras.Tag(7), eras.Tag(8))
	}
}

func TestPathsWithDotDotAfterALink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows drops .. before it follows links")
	}
	old, root := startCluster(t, 1), t.TempDir()
	saved := filepath.Join(root, "real", "saved")
	testkit.Must(t, os.MkdirAll(saved, 0o700))
	testkit.Must(t, os.Symlink(saved, filepath.Join(root, "link")))
	t.Chdir(root)
	const file, dir = "link/../saved/kv.backup", "link/../data"
	operate(t, old, "backup", file).says(t, "Saved")
	holdsOnly(t, saved, 1)
	kvexample(t, nil, "restore", file, "--dir", dir).says(t, "Restored")
	kvexample(t, nil, "verify", dir).says(t, "is sound")
	kvexample(t, nil, "restore", file, "--dir", "real/other").says(t, "Restored")
	testkit.Must(t, os.Mkdir("other", 0o700)) // the other meaning, which has no store
	for _, dir := range []string{dir, "link/../other"} {
		if note, err := noteRestore(dir); err != nil || note == "" {
			t.Errorf("%s has no note; error: %v", dir, err)
		}
	}
	holdsOnly(t, "other", 0)
}
