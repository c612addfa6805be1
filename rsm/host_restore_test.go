package rsm

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

// With a note for each group, a crash while those were being removed would leave a
// directory that neither opens nor takes the restore again.
func TestARestoreBeginsAndEndsInOneStep(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups, data := f.backedUp()
		dir := testkit.SmallHostDir(t)
		if _, err := RestoreHostBackup(dir, &failsAfter{bytes.NewReader(data), len(data) * 3 / 2}); !errors.Is(err, io.ErrNoProgress) {
			t.Fatal(err)
		}
		store, err := storage.OpenShared(dir)
		testkit.Must(t, err)
		notes, err := store.Notes()
		if testkit.Must(t, errors.Join(err, store.Close())); len(notes) != 1 {
			t.Errorf("there are %d notes", len(notes))
		}
		if _, err := RestoreHostBackup(dir, bytes.NewReader(data), groups[9]); err == nil || !strings.Contains(err.Error(), "has not finished") {
			t.Errorf("another restore meanwhile: %v", err)
		}
		_, err = RestoreHostBackup(dir, bytes.NewReader(data))
		testkit.Must(t, err)
	})
}

func TestABackupDoesNotPassOverAGroupWhoseDataWasSetAside(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		f.stop(abc...)
		store, err := storage.OpenShared(filepath.Join(f.dir, "a"))
		testkit.Must(t, err)
		_, err = store.SetAside("g0")
		testkit.Must(t, errors.Join(err, store.Close()))
		f.start("a")
		f.open("a", GroupConfig{Name: "g0", Standby: true})
		if info, err := f.hosts["a"].Backup(testkit.Deadline(t), io.Discard); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), `"g0"`) {
			t.Errorf("the backup has %v, %v", info.Groups, err)
		}
	})
}
