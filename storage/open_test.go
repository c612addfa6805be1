package storage

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func newerPreamble(magic string) []byte {
	return seal(nil, nil, binary.BigEndian.AppendUint32([]byte(magic), formatVersion+1))
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	h, whole := filled(t, true)
	newer := func(name, magic string) image {
		return whole.with(name, func(data []byte) []byte { return writeAt(data, newerPreamble(magic), 0) })
	}
	wantError(t, openError(t, newer(journalName, journalMagic)), ErrNewerFormat, journalName)
	database := whole.edited(t, func(t tree) error { return t.put(key{kind: formatKind}.bytes(), newerPreamble(databaseMagic)) })
	wantError(t, openError(t, database), ErrNewerFormat, databaseName)

	s := h.after[len(h.writes)].Snapshot
	_, err := openTiny(t, newer(snapshotName(s), snapshotMagic).write(t, t.TempDir())).OpenSnapshot(s)
	wantError(t, err, ErrNewerFormat, snapshotName(s))

	wantError(t, openError(t, whole.with(journalName, flip(10))), ErrDamaged, "version")
}

func TestADirectoryOpensOnceAtATime(t *testing.T) {
	dir := t.TempDir()
	for _, first := range []func() (Store, error){
		func() (Store, error) { return openTiny(t, dir), nil },
		func() (Store, error) { return OpenReadOnly(dir) },
	} {
		s, err := first()
		testkit.Must(t, err)
		_, openErr := Open(dir)
		_, readErr := OpenReadOnly(dir)
		_, verifyErr := Verify(dir)
		_, asideErr := SetAside(dir)
		for _, err := range []error{openErr, readErr, verifyErr, asideErr} {
			wantError(t, err, ErrLocked, dir)
		}
		testkit.Must(t, s.Close())
	}
}

func TestAClosedStoreChangesNothing(t *testing.T) {
	b := openTiny(t, t.TempDir())
	w, err := b.CreateSnapshot(1, nil)
	testkit.Must(t, errors.Join(err, b.Close(), b.Close()))
	_, commitErr := w.Commit()
	_, createErr := b.CreateSnapshot(1, nil)
	for _, err := range []error{commitErr, createErr, b.Write(&log.Write{}), b.RemoveSnapshot(log.Snapshot{})} {
		wantError(t, err, errClosed)
	}
}

func TestReadingSeesTheJournalAndChangesNothing(t *testing.T) {
	h, whole := filled(t, false)
	whole["snapshot-1.snap.new"] = []byte("unfinished")
	dir := whole.write(t, t.TempDir())
	s, err := OpenReadOnly(dir)
	testkit.Must(t, err)
	_, err = h.check(s, len(h.writes), len(h.writes))
	testkit.Must(t, err)
	want := h.after[len(h.writes)]
	_, createErr := s.CreateSnapshot(1, nil)
	for _, err := range []error{createErr, s.Write(&log.Write{}), s.RemoveSnapshot(want.Snapshot)} {
		wantError(t, err, errReadOnly)
	}
	testkit.Must(t, s.Close())
	report, err := Verify(dir)
	if testkit.Must(t, err); !reflect.DeepEqual(report, Report{
		Identity: want.Identity, Writes: want.Writes, Decided: want.Decided, Retired: want.Retired, Compacted: want.Compacted,
		SnapshotSlot: want.Snapshot.Slot, SnapshotBytes: want.Snapshot.Size, Unfolded: 3,
		DatabaseBytes: int64(len(whole[databaseName])), JournalBytes: int64(len(whole[journalName])),
	}) {
		t.Errorf("the report is %+v", report)
	}
	if _, err := os.Stat(filepath.Join(dir, lockName)); err == nil || !reflect.DeepEqual(readImage(t, dir), whole) {
		t.Error("the directory changed")
	}
}

func TestReadingNeedsAStore(t *testing.T) {
	_, moving := filled(t, true)
	moving[movingName] = nil
	unfinished := image{creatingName: []byte("torn"), journalName: {}}
	for _, dir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "absent"), moving.write(t, t.TempDir()), unfinished.write(t, t.TempDir())} {
		_, err := OpenReadOnly(dir)
		wantError(t, err, ErrNoStore, dir)
		_, err = Verify(dir)
		wantError(t, err, ErrNoStore, dir)
	}
}

func TestVerifyListsEachDamage(t *testing.T) {
	h, whole := filled(t, true)
	c := h.after[len(h.writes)]
	first, last := key{kind: decisionKind, slot: c.Compacted + 1}, key{kind: decisionKind, slot: c.Decided}
	damaged := whole.edited(t, func(t tree) error { return errors.Join(t.remove(first.bytes()), t.put(last.bytes(), []byte("wrong"))) })
	report, err := Verify(damaged.with(snapshotName(c.Snapshot), flip(500)).write(t, t.TempDir()))
	if testkit.Must(t, err); len(report.Damage) != 3 || report.Unfolded != 0 {
		t.Fatalf("the report is %+v", report)
	}
	for i, mention := range []string{snapshotName(c.Snapshot), first.String(), last.String()} {
		wantError(t, report.Damage[i], ErrDamaged, mention)
	}
}

func TestOpenRemovesOnlyItsOwnLeftovers(t *testing.T) {
	_, im := filled(t, true)
	im["notes.new"], im["snapshot-notes.txt"] = []byte("kept"), []byte("kept")
	want := slices.Sorted(maps.Keys(im))
	for _, name := range []string{creatingName, "snapshot-7.snap.new", snapshotName(log.Snapshot{Slot: 1})} {
		im[name] = []byte("removed")
	}
	dir := im.write(t, t.TempDir())
	testkit.Must(t, openTiny(t, dir).Close())
	if got := slices.Sorted(maps.Keys(readImage(t, dir))); !slices.Equal(got, want) {
		t.Errorf("the directory holds %q", got)
	}
}

func TestAStoreSetAsideStaysWholeAndPrivate(t *testing.T) {
	dir, h := filepath.Join(t.TempDir(), "new"), newHistory(t, 3, 60)
	testkit.Must(t, os.Mkdir(dir, 0o700))
	var want []string
	for range 11 {
		b := openTiny(t, dir)
		_, err := h.check(b, 0, 0)
		testkit.Must(t, err)
		for i := range h.writes {
			testkit.Must(t, h.play(b, i))
		}
		testkit.Must(t, b.Close())
		where, err := setAside(quickDisk{}, dir)
		testkit.Must(t, err)
		want = append(want, where)
	}
	if got, err := Asides(dir); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
	s, err := OpenReadOnly(want[0])
	testkit.Must(t, err)
	_, err = h.check(s, 60, 60)
	testkit.Must(t, errors.Join(err, s.Close()))
	testkit.Must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
}
