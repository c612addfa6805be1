package storage

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestALargeSnapshotIsSyncedInSteps(t *testing.T) {
	d := newModelDisk(t.TempDir(), nil)
	files, most := &snapshotFiles{dir: d.dir, disk: d}, 0
	d.before = func(string) error {
		for _, n := range d.names {
			most = max(most, len(n.dirty)*sectorSize)
		}
		return nil
	}
	w, err := files.CreateSnapshot(1, nil)
	testkit.Must(t, err)
	_, err = w.Write(make([]byte, 5*snapshotSyncBytes))
	testkit.Must(t, err)
	_, err = w.Commit()
	if testkit.Must(t, err); most == 0 || most > snapshotSyncBytes+snapshotBuffer+sectorSize {
		t.Errorf("one sync had %d bytes to write", most)
	}
}

func TestAnAbortedSnapshotLeavesNoFile(t *testing.T) {
	files := &snapshotFiles{dir: t.TempDir(), disk: quickDisk{}}
	w, err := files.CreateSnapshot(1, nil)
	testkit.Must(t, err)
	if w.Abort(); len(readImage(t, files.dir)) != 0 {
		t.Error("a file is left")
	}
}

func TestAnOpenSnapshotOutlastsRemovalButNoticesTruncation(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not remove an open file")
	}
	b := openTiny(t, t.TempDir())
	s, err := saveSnapshot(b, 1, []byte("contents"))
	testkit.Must(t, err)
	r, err := b.OpenSnapshot(s)
	testkit.Must(t, errors.Join(err, os.Truncate(filepath.Join(b.dir, snapshotName(s)), snapshotHeaderSize+4), b.RemoveSnapshot(s)))
	got := make([]byte, s.Size)
	n, err := r.ReadAt(got, 0)
	if wantError(t, err, ErrDamaged, snapshotName(s)); string(got[:n]) != "cont" {
		t.Errorf("read %q", got[:n])
	}
	testkit.Must(t, r.Close())
}
