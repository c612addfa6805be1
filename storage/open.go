package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/log"
)

// formatVersion is the version of the layout in bolt.go and of all records in it.
const formatVersion = 1

const (
	databaseName = "heardof.db"
	lockName     = "lock"
)

// Open opens the store in dir, and creates it if dir is new or holds none.
func Open(dir string) (*Bolt, error) {
	if err := durable.MkdirAll(dir); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	lock, err := lockDir(dir)
	if err != nil {
		return nil, err
	}
	b := &Bolt{snapshotFiles: snapshotFiles{dir: dir}, path: filepath.Join(dir, databaseName), lock: lock}
	if err := b.guard(b.open); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

// lockDir keeps other processes out. bbolt locks its file too, but that cannot
// cover the file's creation.
func lockDir(dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, lockName), flock.SetPermissions(0o600))
	if locked, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("lock the data directory: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("%s: %w", dir, ErrLocked)
	}
	return lock, nil
}

func (b *Bolt) open() error {
	if err := resumeAside(b.dir); err != nil {
		return err
	}
	info, err := os.Stat(b.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = create(b.path)
	case err == nil && info.Size() == 0:
		// bbolt would take it for a new database, and the votes would be forgotten.
		err = fmt.Errorf("%w: the file is empty", ErrDamaged)
	}
	if err != nil {
		return err
	}
	if b.db, err = openDatabase(b.path); err != nil {
		return err
	}
	if err := b.db.View(checkFormat); err != nil {
		return err
	}
	var recorded log.Snapshot
	if err := b.db.View(func(tx *bbolt.Tx) error { return getMeta(tx, snapshotKey, &recorded) }); err != nil {
		return err
	}
	return b.sweep(recorded)
}

func openDatabase(path string) (*bbolt.DB, error) {
	options := &bbolt.Options{
		Timeout: time.Second,
		// Writing the free list with every commit grows slow as the file ages.
		NoFreelistSync: true,
		FreelistType:   bbolt.FreelistMapType,
	}
	// Remapping makes the writer wait for readers. Address space is free,
	// except on Windows, where the file is as large as its map.
	if runtime.GOOS != "windows" && bits.UintSize == 64 {
		options.InitialMmapSize = 1 << 30
	}
	return bbolt.Open(path, 0o600, options)
}

// create builds the database under another name first, so that losing power
// leaves either a whole one or none.
func create(path string) error {
	temporary := path + ".new"
	if err := os.Remove(temporary); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := openDatabase(temporary)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for _, name := range [][]byte{metaBucket, votesBucket, logBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		version := binary.BigEndian.AppendUint32(nil, formatVersion)
		if err := tx.Bucket(metaBucket).Put(formatKey, seal(nil, formatKey, version)); err != nil {
			return err
		}
		return errors.Join(putMeta(tx, identityKey, &log.Identity{}), putMeta(tx, promiseKey, &log.Promise{}), putMeta(tx, snapshotKey, &log.Snapshot{}), putMeta(tx, marksKey, &marks{}))
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	return durable.Rename(temporary, path)
}

func checkFormat(tx *bbolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return fmt.Errorf("%w: it is not a heardof database", ErrDamaged)
	}
	contents, err := unseal(formatKey, meta.Get(formatKey))
	if err != nil {
		return fmt.Errorf("the format version: %w", err)
	}
	if len(contents) != 4 {
		return fmt.Errorf("%w: the format version has %d bytes", ErrDamaged, len(contents))
	}
	if version := binary.BigEndian.Uint32(contents); version > formatVersion {
		return fmt.Errorf("%w: it has version %d, and this release reads up to %d", ErrNewerFormat, version, formatVersion)
	}
	return nil
}
