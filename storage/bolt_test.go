package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/log"
)

// filled returns a closed directory with one record of every kind.
func filled(t *testing.T) (dir, path string) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "new", "dir")
	b, err := Open(dir)
	must(t, err)
	small, large := batch(1, 's', 100), batch(2, 'l', 10_000)
	must(t, b.Write(&log.Write{
		Identity:  &log.Identity{Self: log.Member{ID: "IDENTITY"}},
		Batches:   []log.Batch{small, large, batch(3, 'o', 100)},
		Votes:     []log.Vote{{Slot: 3, Record: []byte("THE VOTE")}},
		Decisions: []log.Decision{decision(small), decision(large)},
		Retired:   2,
	}))
	must(t, b.Close())
	return dir, filepath.Join(dir, databaseName)
}

func readAll(dir string) error {
	b, err := Open(dir)
	if err != nil {
		return err
	}
	_, loadErr := b.Load()
	_, readErr := b.Decisions(1, 10, 1<<20)
	return errors.Join(loadErr, readErr, b.Close())
}

func edit(t *testing.T, path string, f func(*bbolt.Tx) error) {
	t.Helper()
	db, err := openDatabase(path)
	must(t, err)
	must(t, errors.Join(db.Update(f), db.Close()))
}

func TestAFlippedBitIsNoticedInEveryRecord(t *testing.T) {
	for _, mark := range []string{"IDENTITY", "THE VOTE", "ssssssss", "llllllll", "oooooooo"} {
		dir, path := filled(t)
		must(t, readAll(dir))
		file, err := os.ReadFile(path)
		must(t, err)
		file[bytes.Index(file, []byte(mark))+4] ^= 1
		must(t, os.WriteFile(path, file, 0o600))
		if err := readAll(dir); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) {
			t.Errorf("with %s damaged: %v", mark, err)
		}
	}
}

func TestALostRecordIsDamageAndNotAShorterLog(t *testing.T) {
	for _, key := range [][]byte{slotKey(2), batchKey(1, batch(1, 's', 0).Value)} {
		dir, path := filled(t)
		edit(t, path, func(tx *bbolt.Tx) error { return tx.Bucket(logBucket).Delete(key) })
		if err := readAll(dir); !errors.Is(err, ErrDamaged) {
			t.Errorf("without key %x: %v", key, err)
		}
	}
}

func TestAnEmptiedFileIsNotANewStore(t *testing.T) {
	dir, path := filled(t)
	must(t, os.Truncate(path, 0))
	if err := readAll(dir); !errors.Is(err, ErrDamaged) {
		t.Error(err)
	}
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	dir, path := filled(t)
	edit(t, path, func(tx *bbolt.Tx) error {
		return tx.Bucket(metaBucket).Put(formatKey, seal(nil, formatKey, binary.BigEndian.AppendUint32(nil, formatVersion+1)))
	})
	before, err := os.ReadFile(path)
	must(t, err)
	if err := readAll(dir); !errors.Is(err, ErrNewerFormat) {
		t.Error(err)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
		t.Error("the file changed")
	}
}

func TestADirectoryOpensOnceAtATime(t *testing.T) {
	dir, _ := filled(t)
	b, err := Open(dir)
	must(t, err)
	if err := readAll(dir); !errors.Is(err, ErrLocked) {
		t.Error(err)
	}
	must(t, b.Close())
	must(t, readAll(dir))
}

func TestAnInterruptedCreationStartsOver(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, databaseName+".new"), []byte("torn"), 0o600))
	must(t, readAll(dir))
}

func TestNoWriteFollowsAFailedOne(t *testing.T) {
	b, err := Open(t.TempDir())
	must(t, err)
	b.db.MaxSize = 1
	if err := b.Write(&log.Write{Batches: []log.Batch{batch(1, 1, 40<<20)}}); err == nil {
		t.Fatal("a full disk took a write")
	}
	b.db.MaxSize = 0
	if err := b.Write(&log.Write{Promise: &log.Promise{}}); err == nil {
		t.Error("a write succeeded after one had failed")
	}
	must(t, b.Close())
}

func TestLosingBatchesAreDeleted(t *testing.T) {
	b, err := Open(t.TempDir())
	must(t, err)
	won := batch(1, 2, 10)
	must(t, b.Write(&log.Write{Batches: []log.Batch{batch(1, 1, 10), won, batch(1, 3, 9000), batch(1, 4, 9000)}}))
	must(t, b.Write(&log.Write{Decisions: []log.Decision{decision(won)}, Retired: 1}))
	must(t, b.db.View(func(tx *bbolt.Tx) error {
		left, err := readBatches(tx.Bucket(logBucket), 1)
		if len(left) != 1 {
			t.Errorf("%d batches are left", len(left))
		}
		return err
	}))
	must(t, b.Close())
}
