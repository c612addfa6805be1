package rsm_test

import (
	"archive/zip"
	"bytes"
	"flag"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/storage"
)

// Each archive has the directories of b and of the witness c. Member b has stored the first ten
// commands, and only c, behind a checkpoint, has the next ten. Never change one.
const witnessArchives = "testdata/witness*.zip"

var writeWitness = flag.String("write-witness", "", "write a member's directory and a witness's to this new archive")

func onDiskIn(all string) func(*rsm.Config) {
	return func(cfg *rsm.Config) {
		cfg.Store, cfg.Dir, cfg.WitnessLogBytes = nil, filepath.Join(all, cfg.ID), 20_000
	}
}

func TestWriteWitnessFormat(t *testing.T) {
	t.Parallel()
	if *writeWitness == "" {
		t.Skip("it only serves -write-witness")
	}
	all := t.TempDir()
	withWitnesses(t, 3, "c", onDiskIn(all), func(_ *testing.T, c *witnessed) {
		c.write("b", 10, 10)
		time.Sleep(time.Second)
		c.Stop("b")
		c.write("a", 10, 10)
	})
	testkit.Must(t, os.RemoveAll(filepath.Join(all, "a")))
	file, err := os.OpenFile(*writeWitness, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	testkit.Must(t, err)
	archive := zip.NewWriter(file)
	testkit.Must(t, archive.AddFS(os.DirFS(all)))
	testkit.Must(t, archive.Close())
	testkit.Must(t, file.Close())
}

func TestAWitnessesDirectoryOpensWholeAndIsNeverTakenForState(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob(witnessArchives)
	if testkit.Must(t, err); len(archives) == 0 {
		t.Fatal("there are no archives")
	}
	for _, path := range archives {
		t.Run(path, func(t *testing.T) { openWitnessArchive(t, path) })
	}
}

func openWitnessArchive(t *testing.T, path string) {
	archive, err := zip.OpenReader(path)
	testkit.Must(t, err)
	all := t.TempDir()
	testkit.Must(t, os.CopyFS(all, archive))
	testkit.Must(t, archive.Close())

	dir := filepath.Join(all, "c")
	report, err := storage.Verify(dir)
	if testkit.Must(t, err); !report.Witness || report.Compacted == 0 || report.SnapshotSlot != 0 || len(report.Damage) > 0 {
		t.Errorf("the report is %+v", report)
	}
	_, err = rsm.Recover(dir, &tape{}, io.Discard)
	wantCause(t, err, nil, "a witness's directory")

	// The empty directory of a replaces the lost one, once b and c serve.
	withWitnesses(t, 3, "c", onDiskIn(all), func(t *testing.T, c *witnessed) {
		c.Read("b", func(f *tape) {
			if len(f.data) != 200 || !bytes.HasSuffix(f.data, []byte(" 190")) {
				t.Errorf("b has %q", f.data)
			}
		})
	})
}

func TestAWitnessFoundsARestoredClusterWithoutTheBackup(t *testing.T) {
	t.Parallel()
	var backup bytes.Buffer
	synctest.Test(t, func(t *testing.T) {
		node := rsmtest.New(t, 1, func() *tape { return &tape{} }).Node("a")
		_, err := node.Propose(t.Context(), []byte("backed up"))
		testkit.Must(t, err)
		_, err = node.Backup(t.Context(), &backup)
		testkit.Must(t, err)
	})
	all := t.TempDir()
	for _, id := range []string{"a", "b"} {
		_, err := rsm.RestoreBackup(filepath.Join(all, id), bytes.NewReader(backup.Bytes()))
		testkit.Must(t, err)
	}
	withWitnesses(t, 3, "c", onDiskIn(all), func(_ *testing.T, c *witnessed) {
		c.written = []byte("backed up")
		c.Stop("b")
		c.write("a", 1, 10)
		c.wantAll("a")
	})
}

func TestAFormerVoterKeepsItsStateWhileAFullVoterLacksItsLog(t *testing.T) {
	t.Parallel()
	all := t.TempDir()
	var written []byte
	withWitnesses(t, 3, "", onDiskIn(all), func(t *testing.T, c *witnessed) {
		c.Stop("b")
		c.write("c", 3, 10)
		testkit.Must(t, c.Node("c").Snapshot(t.Context()))
		testkit.Must(t, c.change("a", "c", rsm.Witness))
		c.write("a", 3, 10)
		time.Sleep(time.Second)
		written = c.written
	})
	state := &tape{}
	_, err := rsm.Recover(filepath.Join(all, "c"), state, io.Discard)
	if testkit.Must(t, err); !bytes.Equal(state.data, written) {
		t.Errorf("its directory gives %q", state.data)
	}

	withWitnesses(t, 3, "", onDiskIn(all), func(*testing.T, *witnessed) { time.Sleep(time.Second) })
	if files, err := filepath.Glob(filepath.Join(all, "c", "*.snap")); err != nil || len(files) > 0 {
		t.Errorf("the witness still has %v, after b has caught up: %v", files, err)
	}
}
