package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/log"
)

// formatVersion is the version of all files and of all records in them.
const formatVersion = 1

const (
	databaseName = "heardof.db"
	journalName  = "heardof.journal"
	lockName     = "lock"
	// creatingName is the database's name until the store is whole.
	creatingName = databaseName + temporarySuffix
)

// lockDir keeps other processes out. bbolt locks its file too, but that cannot
// cover the file's creation.
func lockDir(dir string, flag int) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, lockName), flock.SetFlag(os.O_RDONLY|flag), flock.SetPermissions(0o600))
	if locked, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("lock the data directory: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("%s: %w", dir, ErrLocked)
	}
	return lock, nil
}

// listing is what a directory has of a store.
type listing struct {
	dir    string
	files  []string // the store's own, apart from the lock; the database last
	moving bool     // SetAside was interrupted
}

func list(dir string) (listing, error) {
	l := listing{dir: dir}
	entries, err := os.ReadDir(dir)
	for _, e := range slices.Backward(entries) {
		name := e.Name()
		if name == databaseName || name == journalName || name == creatingName || isSnapshotFile(name) {
			l.files = append(l.files, name)
		}
		l.moving = l.moving || name == movingName
	}
	return l, err
}

// holdsStore tells a whole store from none. Part of one is an error.
func (l listing) holdsStore() (bool, error) {
	has := func(name string) bool { return slices.Contains(l.files, name) }
	if len(l.files) == 0 || has(creatingName) && !has(databaseName) {
		return false, nil
	}
	for _, name := range []string{databaseName, journalName} {
		if !has(name) {
			return false, fmt.Errorf("%s: %w: the file is missing, though %s is there", filepath.Join(l.dir, name), ErrDamaged, l.files[0])
		}
	}
	return true, nil
}

// create makes an empty store. The database gets its name last, so losing power
// leaves either a whole store or one that is plainly unfinished.
func create(d disk, dir string, ring int64) error {
	id := rand.Uint64() | 1 // a block of zeros is never a frame
	if err := createDatabase(d, filepath.Join(dir, creatingName), id); err != nil {
		return err
	}
	if err := d.syncDir(dir); err != nil {
		return err
	}
	f, err := d.open(filepath.Join(dir, journalName), createFlags)
	if err != nil {
		return err
	}
	j := journal{file: f, id: id, ring: ring}
	if err := errors.Join(j.fill(), f.Close(), d.syncDir(dir)); err != nil {
		return err
	}
	// Whoever made dir may not have synced its name.
	if err := d.syncDir(filepath.Join(dir, "..")); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return d.rename(filepath.Join(dir, creatingName), filepath.Join(dir, databaseName))
}

func createDatabase(d disk, path string, id uint64) error {
	f, err := d.open(path, createFlags)
	if err != nil {
		return err
	}
	db := database{path: path, disk: d}
	if err := f.Close(); err != nil {
		return err
	}
	if err := db.open(false); err != nil {
		return err
	}
	err = db.transact(true, func(tx *bbolt.Tx) error {
		bucket, err := tx.CreateBucket(recordsBucket)
		if err != nil {
			return err
		}
		v := view{tree: tree{bucket}, head: head{ID: id}, changes: changes{}}
		entries, err := appendWrite(nil, &log.Write{}, marks{})
		return errors.Join(err, v.changes.add(entries), v.store(), v.tree.put(key{kind: formatKind}.bytes(), appendPreamble(nil, databaseMagic)))
	})
	return errors.Join(err, db.bolt.Close())
}
