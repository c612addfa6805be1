package rsm

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// restored returns a new cluster, not yet started, whose founders hold a backup.
func restored(t *testing.T, size int, backup []byte) *cluster {
	t.Helper()
	return newCluster(t, "lastvoting", size).each(func(cfg *Config) {
		_, err := RestoreBackup(cfg.Dir, bytes.NewReader(backup))
		testkit.Must(t, err)
	})
}

func (c *cluster) backup(id string) []byte {
	c.t.Helper()
	var b bytes.Buffer
	_, err := c.nodes[id].Backup(testkit.Deadline(c.t), &b)
	testkit.Must(c.t, err)
	return b.Bytes()
}

func TestABackupUnderLoadFoundsANewCluster(t *testing.T) {
	t.Parallel()
	forEachAlgorithm(t, func(t *testing.T, c *cluster) {
		c.start(c.ids...)
		_, err := c.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", []byte("first"))
		testkit.Must(t, err)
		stop := c.flow(map[string]int{}, "a")
		before := c.fill("c", 5, 1)
		backup := c.backup("b")
		stop()
		info, err := VerifyBackup(bytes.NewReader(backup))
		if testkit.Must(t, err); info.Index < uint64(len(before)) {
			t.Fatalf("the backup ends at index %d, but %d had been acknowledged", info.Index, len(before))
		}
		want, old := c.read("a")[:info.Index], c.nodes["a"].Status().Cluster
		c.stop(c.ids...)

		next := restored(t, 2, backup)
		next.add("z", "a")
		next.start(next.ids...)
		result, err := next.nodes["z"].ProposeOnce(testkit.Deadline(t), "key", []byte("again"))
		if testkit.Must(t, err); string(result) != "1" {
			t.Errorf("the key now gives %q", result)
		}
		next.propose("b", "new")
		next.wantEverywhere(append(want, "new")...)
		if next.nodes["a"].Status().Cluster == old {
			t.Error("the new cluster has the old one's ID")
		}
	})
}

func TestADamagedBackupIsRefusedBeforeAnythingIsTouched(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	c.propose("a", "x")
	backup, dir := c.backup("a"), filepath.Join(t.TempDir(), "new")
	for i := range backup {
		flipped := slices.Clone(backup)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, backup[:i], append(slices.Clone(backup), 0)} {
			_, err := RestoreBackup(dir, bytes.NewReader(bad))
			if newer := i >= 8 && i < 11 && len(bad) == len(backup); newer {
				wantError(t, err, "version", storage.ErrNewerFormat)
			} else {
				wantError(t, err, "the backup", ErrDamaged)
			}
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was created")
	}

	_, err := RestoreBackup(c.configs["a"].Dir, bytes.NewReader(backup))
	wantError(t, err, "in use", storage.ErrLocked)
	c.propose("a", "y")
	c.stop("a")
	_, err = RestoreBackup(c.configs["a"].Dir, bytes.NewReader(backup))
	wantError(t, err, "holds a node's data already")
	c.start("a")
	c.wantEverywhere("x", "y")
}

func TestFoundersMustHoldTheSameBackup(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	next := restored(t, 2, c.backup("a"))
	testkit.Must(t, os.RemoveAll(next.configs["b"].Dir))
	next.start("a", "b")
	_, err := next.nodes["b"].Propose(testkit.Deadline(t), nil)
	wantError(t, err, "not restored from the same backup", ErrNotApplied)
}

// contents returns the hash of each file in a directory.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	testkit.Must(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		hash := sha256.New()
		_, err = io.Copy(hash, file)
		files[path] = string(hash.Sum(nil))
		return errors.Join(err, file.Close())
	}))
	return files
}

func TestASurvivorIsRecoveredWithWhatItHadOnlyVotedFor(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 2)
	// The copy is what a kill would leave: the vote for the last command is
	// synced, and its decision is not.
	dir := filepath.Join(t.TempDir(), "survivor")
	inner, err := storage.Open(c.configs["b"].Dir)
	testkit.Must(t, err)
	c.configs["b"].Store = &copyingStore{Store: inner, copy: func() error { return os.CopyFS(dir, os.DirFS(c.configs["b"].Dir)) }}
	c.start("a", "b")
	c.propose("a", "x")
	testkit.Must(t, c.nodes["b"].Snapshot(testkit.Deadline(t)))
	c.propose("a", "y")
	c.propose("a", "copy now")
	c.stop("a", "b")

	before := contents(t, dir)
	var backup bytes.Buffer
	r, err := Recover(dir, &journal{}, &backup)
	if testkit.Must(t, err); r.Confirmed != 2 || r.Index != 3 || !strings.Contains(r.String(), "after index 2 that the other members acknowledged without it is lost") {
		t.Errorf("%#v says: %v", r, r)
	}
	if !maps.Equal(before, contents(t, dir)) {
		t.Error("the directory was changed")
	}
	next := restored(t, 1, backup.Bytes())
	next.start("a")
	next.wantEverywhere("x", "y", "copy now")

	_, err = Recover(t.TempDir(), &journal{}, &backup)
	wantError(t, err, "recover from")
}

func FuzzVerifyBackup(f *testing.F) {
	var sound bytes.Buffer
	image, err := execute.New(&journal{}).Image()
	if err = cmp.Or(err, backup.Write(&sound, image.Write)); err != nil {
		f.Fatal(err)
	}
	seed := sound.Bytes()
	f.Add(seed)
	f.Add(seed[:len(seed)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := VerifyBackup(bytes.NewReader(data)); (err == nil) != bytes.Equal(data, seed) {
			t.Errorf("%d bytes, where the sound backup has %d, gave %v", len(data), len(seed), err)
		}
	})
}

// copyingStore calls copy after it has stored the vote for a certain command.
type copyingStore struct {
	storage.Store
	copy func() error
}

func (s *copyingStore) Write(w *log.Write) error {
	err := s.Store.Write(w)
	if err == nil && slices.ContainsFunc(w.Batches, func(b log.Batch) bool { return bytes.HasSuffix(b.Data, []byte("copy now")) }) {
		err = s.copy()
	}
	return err
}
