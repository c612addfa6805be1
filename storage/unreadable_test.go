package storage

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// rottenDisk fails reads of one block of the journal, after letting some pass.
type rottenDisk struct {
	quickDisk
	block, passes int64
}

type rottenFile struct {
	file
	disk *rottenDisk
	path string
}

func (d *rottenDisk) open(path string, flag int) (file, error) {
	f, err := d.quickDisk.open(path, flag)
	return rottenFile{f, d, path}, err
}

func (f rottenFile) ReadAt(p []byte, offset int64) (int, error) {
	if d := f.disk; d.touches(p, offset) {
		if d.passes--; d.passes < 0 {
			return 0, &os.PathError{Op: "read", Path: f.path, Err: syscall.EIO}
		}
	}
	return f.file.ReadAt(p, offset)
}

// WriteAt heals the block, as a file system that copies on write does.
func (f rottenFile) WriteAt(p []byte, offset int64) (int, error) {
	if f.disk.touches(p, offset) {
		f.disk.block = -1
	}
	return f.file.WriteAt(p, offset)
}

func (d *rottenDisk) touches(p []byte, offset int64) bool {
	return offset < (d.block+1)*blockSize && d.block*blockSize < offset+int64(len(p))
}

func TestAnUnreadableBlockOfTheJournalIsDamageOnlyIfItMayHoldAWrite(t *testing.T) {
	dir, scratch, h := t.TempDir(), t.TempDir(), newHistory(t, 5, 15)
	b := openTiny(t, dir)
	opened, refused := 0, 0
	for i := range h.writes {
		testkit.Must(t, h.play(b, i))
		_, err := b.settle()
		testkit.Must(t, err)
		im := readImage(t, dir)
		for n := range 2 * (1 + tiny.ring/blockSize) {
			if passes := n % 2; passes == 1 && i%5 > 0 {
				continue
			}
			rotten, err := open(&rottenDisk{block: n / 2, passes: n % 2}, im.write(t, scratch), tiny)
			if err != nil {
				wantError(t, err, ErrDamaged, journalName)
				wantError(t, err, syscall.EIO) // which tells a node that it may pass
				refused++
				continue
			}
			_, err = h.check(rotten, i+1, i+1)
			testkit.Must(t, errors.Join(err, rotten.Close()))
			opened++
		}
	}
	if opened < refused {
		t.Errorf("the store opened %d times, and was refused %d times", opened, refused)
	}
}

func TestAnUnreadableFrameAtTheRingsStartIsNotOverlooked(t *testing.T) {
	dir, lazy := t.TempDir(), tiny
	lazy.foldAt = lazy.ring
	b, err := open(quickDisk{}, dir, lazy)
	testkit.Must(t, err)
	for s, skipped := (steady{store: b}), false; !skipped; {
		end := b.end
		testkit.Must(t, b.Write(s.next(noise(2*blockSize))))
		skipped = b.end-end > 3*blockSize // the frame did not fit before the ring's end
	}
	_, err = b.settle()
	im := readImage(t, dir)
	testkit.Must(t, errors.Join(err, b.Close()))
	_, err = open(&rottenDisk{block: 1}, im.write(t, dir), tiny)
	wantError(t, err, ErrDamaged, journalName)
}

func TestAnUnreadableJournalIsNotTakenForAnUnfinishedOne(t *testing.T) {
	dir := t.TempDir()
	testkit.Must(t, openTiny(t, dir).Close()) // it has one frame
	testkit.Must(t, os.Rename(filepath.Join(dir, databaseName), filepath.Join(dir, creatingName)))
	before := readImage(t, dir)
	_, err := open(&rottenDisk{block: 1}, dir, tiny)
	if wantError(t, err, syscall.EIO); !reflect.DeepEqual(readImage(t, dir), before) {
		t.Error("the directory has changed")
	}
}
