package rsm

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// testdata has an archive for each format version, and for each release. Never change one: add the
// next with -write-format. One whose name begins with format1 uses nothing of version 2.
var writeFormat = flag.String("write-format", "", "write directories and a backup to this new archive")

// A stored cluster ran the first algorithm and was switched to the second. It
// has a snapshot, a log after it, a key, and a member that joined. Member a was
// closed, and b is as a kill left it: with writes in its journal. From version 2 on, it also
// has metadata, a term in the snapshot, and a later term and a fenced command in the log.
var (
	storedClusters = [][2]string{{"twothirds", "lastvoting"}, {"lastvoting", "ute"}, {"ute", "twothirds"},
		{"ute", "chandratoueg"}, {"ute", "onethirdrule"}, {"ute", "uniformvoting"}, {"ute", "ate"}}
	storedCommands = []string{"keyed", "in the snapshot", strings.Repeat("large ", 1000), "last"}
)

func TestWriteFormat(t *testing.T) {
	t.Parallel()
	if *writeFormat == "" {
		t.Skip("it only serves -write-format")
	}
	all, raised := t.TempDir(), isRaised(*writeFormat)
	for _, algorithms := range storedClusters {
		c, to := newCluster(t, algorithms[0], 1), filepath.Join(all, algorithms[1])
		c.add("b", "a")
		c.each(func(cfg *Config) { cfg.Meta = map[string]string{"name": cfg.ID} })
		c.start("a", "b")
		c.awaitVoters("a", "b")
		store := func(leader, cmd string) (term uint64) {
			if !raised {
				c.propose("b", cmd)
				return 0
			}
			term, _ = c.lead(leader)
			_, err := c.submit("b", Proposal{Command: []byte(cmd), Term: term})
			testkit.Must(t, err)
			return term
		}
		_, err := c.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", []byte(storedCommands[0]))
		testkit.Must(t, err)
		first := store("b", storedCommands[1])
		for _, n := range c.nodes {
			testkit.Must(t, n.Snapshot(testkit.Deadline(t)))
		}
		testkit.Must(t, c.nodes["a"].SwitchAlgorithm(testkit.Deadline(t), algorithms[1]))
		c.propose("a", storedCommands[2])
		if store("a", storedCommands[3]); raised {
			_, err = c.submit("b", Proposal{Command: []byte("fenced"), Term: first})
			wantOutcome(t, err, ErrNotApplied, ErrFenced)
		}
		c.stop("a")
		for id, cfg := range c.configs {
			testkit.Must(t, os.CopyFS(filepath.Join(to, id), os.DirFS(cfg.Dir)))
		}
	}
	c := running(t, 1)
	_, err := c.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", []byte(storedCommands[0]))
	testkit.Must(t, err)
	for _, cmd := range storedCommands[1:] {
		c.propose("a", cmd)
	}
	testkit.Must(t, os.WriteFile(filepath.Join(all, "backup"), c.backup("a"), 0o600))
	writeArchive(t, *writeFormat, all)
}

func isRaised(archive string) bool { return !strings.HasPrefix(filepath.Base(archive), "format1") }

func writeArchive(t *testing.T, path, dir string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	testkit.Must(t, err)
	archive := zip.NewWriter(file)
	testkit.Must(t, archive.AddFS(os.DirFS(dir)))
	testkit.Must(t, archive.Close())
	testkit.Must(t, file.Close())
}

func TestWhatEarlierReleasesStoredOpensWhole(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/format*.zip")
	if testkit.Must(t, err); len(archives) == 0 {
		t.Fatal("there are no archives")
	}
	for _, path := range archives {
		archive, err := zip.OpenReader(path)
		testkit.Must(t, err)
		t.Cleanup(func() { _ = archive.Close() }) // it is only read
		clusters := storedClusters
		if testing.Short() {
			clusters = clusters[:3]
		}
		for _, algorithms := range clusters {
			all := t.TempDir()
			dirs, err := fs.Sub(archive, algorithms[1])
			testkit.Must(t, errors.Join(err, os.CopyFS(all, dirs)))
			t.Run(path+"/"+algorithms[1], inMemory(func(t *testing.T) {
				c := newCluster(t, "lastvoting", 2).each(func(cfg *Config) { cfg.Dir = filepath.Join(all, cfg.ID) })
				c.start("b")
				raised := isRaised(path)
				if a := memberNamed(c.nodes["b"].Status().Members, "a"); raised && a.Meta["name"] != "a" {
					t.Errorf("the metadata of a is %v", a.Meta)
				}
				c.start("a")
				if c.wantStored(); raised {
					if term, _ := c.lead("a"); term>>20 != 3 {
						t.Errorf("the next term is %#x, and should be the third", term)
					}
				}
				if st := c.nodes["b"].Status(); st.Algorithm != algorithms[1] || c.nodes["a"].Stats().Repairs+c.nodes["b"].Stats().Repairs > 0 {
					t.Errorf("it runs %s, or needed repair", st.Algorithm)
				}
			}))
		}
		backup, err := fs.ReadFile(archive, "backup")
		testkit.Must(t, err)
		_, err = VerifyBackup(bytes.NewReader(backup))
		testkit.Must(t, err)
		c := restored(t, 2, backup)
		c.start(c.ids...)
		c.wantStored()
	}
}

func (c *cluster) wantStored() {
	c.t.Helper()
	result, err := c.nodes["b"].ProposeOnce(testkit.Deadline(c.t), "key", []byte("again"))
	if testkit.Must(c.t, err); string(result) != "1" {
		c.t.Errorf("the key gives %q", result)
	}
	c.propose("a", "new")
	c.wantEverywhere(append(slices.Clone(storedCommands), "new")...)
}
