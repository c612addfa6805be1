package storage

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestAUsersFilesAreNeitherRemovedNorMovedNorTakenForAStore(t *testing.T) {
	ours := snapshotName(log.Snapshot{Slot: 7})
	users := image{"snapshot-9.snap.new": nil, snapshotName(log.Snapshot{Slot: 9}): nil} // directories
	for _, name := range []string{
		"snapshot-before-upgrade.snap", "snapshot-before-upgrade.snap.new", "snapshot-.snap", "snapshot-7.snap", "snapshot-07.snap.new",
		"snapshot-2026-01.snap", ours + ".new", ours + ".bak", strings.Replace(ours, ".snap", " copy.snap", 1),
	} {
		users[name] = []byte("kept")
	}
	dir := users.write(t, t.TempDir())
	for range 2 {
		testkit.Must(t, openTiny(t, dir).Close())
	}
	where, err := setAside(quickDisk{}, dir)
	if testkit.Must(t, errors.Join(err, os.RemoveAll(where))); !reflect.DeepEqual(readImage(t, dir), users) {
		t.Errorf("the directory holds %q", readImage(t, dir))
	}

	h, whole := filled(t, true)
	whole[movingName] = []byte("a file, and so no unfinished move")
	_, err = h.check(openTiny(t, whole.write(t, dir)), len(h.writes), len(h.writes))
	testkit.Must(t, err)
}

func TestALeftoverThatFillsTheDiskDoesNotBlockTheStart(t *testing.T) {
	h, whole := filled(t, true)
	for _, name := range []string{"snapshot-3.snap.new", creatingName, snapshotName(log.Snapshot{Slot: 1}), snapshotName(log.Snapshot{Slot: 1 << 50})} {
		im := maps.Clone(whole)
		im[name] = []byte("as large as the disk")
		d := newModelDisk(im.write(t, t.TempDir()), im)
		d.before = func(op string) error {
			if _, full := d.names[name]; full && (strings.HasPrefix(op, "commit") || strings.HasPrefix(op, "write")) {
				return syscall.ENOSPC
			}
			return nil
		}
		b, err := open(d, d.dir, tiny)
		testkit.Must(t, err)
		_, err = h.check(b, len(h.writes), len(h.writes))
		testkit.Must(t, errors.Join(err, b.Close()))
	}
}

func TestADamagedStoreGivesUpItsUnfinishedSnapshotsOnly(t *testing.T) {
	_, whole := filled(t, true)
	damaged := whole.with(journalName, flip(0))
	dir := damaged.write(t, t.TempDir())
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "snapshot-1.snap.new"), nil, 0o600))
	_, err := open(quickDisk{}, dir, tiny)
	if wantError(t, err, ErrDamaged); !reflect.DeepEqual(readImage(t, dir), damaged) {
		t.Error("the directory holds other files than the store's")
	}
}

func TestTheOldSnapshotStaysUntilItsSuccessorsRecordIsDurable(t *testing.T) {
	d := newModelDisk(t.TempDir(), nil)
	failing := func(prefix string) {
		d.before = func(op string) error { return map[bool]error{true: syscall.EIO}[strings.HasPrefix(op, prefix)] }
	}
	b, err := open(d, d.dir, tiny)
	testkit.Must(t, err)
	old, err := saveSnapshot(b, 1, nil)
	testkit.Must(t, errors.Join(err, b.Write(&log.Write{Number: 1, Snapshot: &old, Retired: 1, Compacted: 1})))
	next, err := saveSnapshot(b, 2, nil)
	testkit.Must(t, err)
	failing("sync " + journalName)
	wantError(t, b.Write(&log.Write{Number: 2, Snapshot: &next, Retired: 2, Compacted: 2}), syscall.EIO)
	testkit.Must(t, b.Close())
	failing("commit")
	_, err = open(d, d.dir, tiny)
	wantError(t, err, syscall.EIO)
	_, err = os.Stat(filepath.Join(d.dir, snapshotName(old)))
	testkit.Must(t, err)
}
