package storage

import (
	"errors"
	"reflect"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestASnapshotThatFailsAtAnyStepLeavesNothingAndCanBeRetried(t *testing.T) {
	d := newModelDisk(t.TempDir(), nil)
	b, err := open(d, d.dir, tiny)
	testkit.Must(t, err)
	recorded, err := saveSnapshot(b, 1, snapshotContents(1))
	testkit.Must(t, errors.Join(err, b.Write(&log.Write{Number: 1, Snapshot: &recorded, Retired: 1, Compacted: 1})))
	_, err = b.settle()
	testkit.Must(t, err)
	before := readImage(t, d.dir)
	for _, slot := range []uint64{1, 2} { // the recorded snapshot again, and a new one
		for failAt := 1; ; failAt++ {
			steps, failed := 0, ""
			d.before = func(op string) error {
				if steps++; steps != failAt {
					return nil
				}
				failed = op
				return syscall.EMFILE
			}
			_, err := saveSnapshot(b, slot, snapshotContents(slot))
			if failed == "" {
				testkit.Must(t, err)
				break
			}
			if wantError(t, err, syscall.EMFILE); !reflect.DeepEqual(readImage(t, d.dir), before) {
				t.Fatalf("the directory has changed after %q failed for slot %d", failed, slot)
			}
		}
	}
	d.before = func(string) error { return nil }
	testkit.Must(t, errors.Join(b.Write(&log.Write{Number: 2}), VerifySnapshot(b, recorded), b.Close()))
}

// smallDisk has room for so many bytes of files.
type smallDisk struct {
	quickDisk
	t     *testing.T
	size  int
	least int // the free space that must always be left
}

func (d smallDisk) freeSpace(dir string) (uint64, bool) {
	free := d.size
	for _, data := range readImage(d.t, dir) {
		free -= len(data)
	}
	if free < d.least {
		d.t.Errorf("only %d bytes are left for the log", free)
	}
	return uint64(free), true
}

func TestASnapshotThatDoesNotFitGivesWayToTheLog(t *testing.T) {
	files := &snapshotFiles{dir: t.TempDir(), disk: smallDisk{t: t, size: snapshotReserve + 5<<20, least: snapshotReserve - snapshotBuffer}}
	w, err := files.CreateSnapshot(1, nil)
	testkit.Must(t, err)
	_, err = w.Write(make([]byte, 13<<20))
	if wantError(t, err, syscall.ENOSPC, files.dir); len(readImage(t, files.dir)) != 0 {
		t.Error("the file keeps its space until Abort")
	}
	_, err = w.Commit()
	wantError(t, err, syscall.ENOSPC)
	w, err = files.CreateSnapshot(1, nil)
	testkit.Must(t, err)
	_, err = w.Write(make([]byte, 3<<20))
	testkit.Must(t, err)
	_, err = w.Commit()
	testkit.Must(t, err)
}

// Only a snapshot lets the log be compacted, so refusing it would fill the disk for certain.
func TestASnapshotThatFitsMayTakeTheLogsSpace(t *testing.T) {
	for _, free := range []int{7 << 20, 13 << 20} {
		dir := t.TempDir()
		b, err := open(smallDisk{t: t, size: free}, dir, tiny)
		testkit.Must(t, err)
		s, err := saveSnapshot(b, 1, noise(5<<20+100))
		testkit.Must(t, err)
		testkit.Must(t, errors.Join(VerifySnapshot(b, s), b.Close()))
	}
}
