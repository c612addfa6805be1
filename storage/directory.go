package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/internal/durable/datadir"
)

const (
	databaseName = datadir.Database
	journalName  = datadir.Journal
	lockName     = datadir.Lock
	creatingName = datadir.Creating
	movingName   = datadir.Moving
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
		if datadir.IsStoreFile(e) {
			l.files = append(l.files, e.Name())
		}
		l.moving = l.moving || datadir.IsMoving(e)
	}
	return l, err
}

func (l listing) has(name string) bool { return slices.Contains(l.files, name) }

// holdsStore tells a whole store from none. Part of one is an error.
func (l listing) holdsStore(d disk) (bool, error) {
	if len(l.files) == 0 {
		return false, nil
	}
	if unfinished, err := l.isUnfinished(d); unfinished || err != nil {
		return false, err
	}
	for _, name := range []string{databaseName, journalName} {
		if !l.has(name) {
			return false, fmt.Errorf("%s: %w: the file is missing, though %s is there", filepath.Join(l.dir, name), ErrDamaged, l.files[0])
		}
	}
	return true, nil
}

// isUnfinished reports whether the files are what an interrupted create leaves.
// A store that has been used has a frame in its journal, whatever its database is called.
func (l listing) isUnfinished(d disk) (bool, error) {
	if !slices.Equal(l.files, []string{journalName, creatingName}) {
		return slices.Equal(l.files, []string{creatingName}), nil
	}
	j := journal{path: filepath.Join(l.dir, journalName)}
	err := j.open(d, os.O_RDONLY)
	var frames []frame
	if err == nil {
		var unreadable map[int64]error
		frames, unreadable, err = j.scan()
		err = cmp.Or(err, firstOf(unreadable)) // such a block may hold a frame
	}
	if j.file != nil {
		_ = j.file.Close() // it was only read
	}
	if errors.Is(err, ErrDamaged) && !durable.IsUnreadable(err) {
		return true, nil
	}
	return len(frames) == 0, err
}

// renameNew is a rename that replaces nothing. The directory's lock keeps other
// stores from taking the name meanwhile.
func renameNew(d disk, from, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: fs.ErrExist}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.rename(from, to)
}
