package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/internal/durable/datadir"
)

// Open opens the store in dir, and creates it if dir is new or holds none. It
// removes its temporary files, and its snapshots other than the recorded one.
//
// The path is resolved once, so neither os.Chdir nor a swapped symbolic link
// affects an open store. Here and wherever this package takes a path,
// "link/../data" means "data", as it does to filepath.Clean, unless only the
// directory beside the link's target holds a store.
//
// If Load would fail, Open does, with an error that matches ErrDamaged, and
// leaves the store as it is. It refuses a host's directory, which is for [OpenShared].
func Open(dir string) (*Bolt, error) {
	at, err := datadir.Resolve(dir)
	if err != nil {
		return nil, err
	}
	if err := durable.MkdirAll(at.Path); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	return open(osDisk{}, at.Path, defaultTuning)
}

// OpenReadOnly opens the store in dir to read it, journal included. It keeps
// nodes out until Close, and changes nothing. If dir holds no store, the error
// matches ErrNoStore.
func OpenReadOnly(dir string) (Store, error) {
	b, err := openReadOnly(dir)
	if err != nil {
		return nil, err
	}
	return b, nil
}

func newBolt(d disk, dir string) *Bolt {
	b := &Bolt{snapshotFiles: snapshotFiles{dir: dir, disk: d}, files: filesIn(d, dir)}
	b.folded.L = &b.mu
	return b
}

func open(d disk, dir string, t tuning) (_ *Bolt, err error) {
	b := newBolt(d, dir)
	b.tuning, b.copies.chunkSize = t, int(t.foldAt/2)
	if b.lock, err = lockDir(dir, os.O_CREATE); err != nil {
		return nil, err
	}
	if err = ensure(d, dir, loneLayout, b.create); err == nil {
		// The successor of a damaged store needs the space too.
		if err = b.attach(os.O_RDWR); err == nil || errors.Is(err, ErrDamaged) {
			err = errors.Join(err, b.sweepTemporary())
		}
	}
	if err == nil {
		err = b.resume()
	}
	if err != nil {
		return nil, errors.Join(err, b.release())
	}
	return b, nil
}

func openReadOnly(path string) (*Bolt, error) {
	dir, lock, err := lockToRead(path, loneLayout)
	if err != nil {
		return nil, err
	}
	b := newBolt(osDisk{}, dir)
	b.readOnly, b.lock = true, lock
	if err := b.attach(os.O_RDONLY); err != nil {
		return nil, errors.Join(err, b.release())
	}
	return b, nil
}

// lockToRead takes a directory that holds a store, and creates nothing. A copy of a
// store may lack the lock file. Then the lock is nil, and bbolt's own serves.
func lockToRead(path string, want layout) (dir string, lock *flock.Flock, err error) {
	at, err := datadir.Resolve(path)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil, fmt.Errorf("%w: %w", ErrNoStore, err)
	} else if err != nil {
		return "", nil, err
	}
	if lock, err = lockDir(at.Path, 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", nil, err
	}
	var exists bool
	found, err := listAs(at.Path, want)
	if err == nil && !found.moving {
		exists, err = found.holdsStore(osDisk{})
	}
	if exists {
		return at.Path, lock, nil
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s: %w", at.Path, ErrNoStore)
	}
	if lock != nil {
		err = errors.Join(err, lock.Unlock())
	}
	return "", nil, err
}

// attach opens the files and finds the end of the log. It changes nothing.
func (b *Bolt) attach(flag int) error {
	if err := b.openFiles(flag, loneLayout); err != nil {
		return err
	}
	var h head
	err := b.database.transact(false, func(tx *bbolt.Tx) error {
		v, err := newView(tx)
		if err == nil {
			h = v.head
		}
		return err
	})
	if err != nil {
		return err
	}
	r, err := b.journal.recover(h)
	if err != nil {
		return err
	}
	b.end, b.torn = r.end, r.torn
	b.tail = tail{sequence: h.Sequence + uint64(len(r.frames)), frames: r.frames}
	return b.read(func(v *view, _ marks, frames []frame) (err error) {
		if err = b.journal.overlay(v.changes, frames...); err == nil {
			b.tail.marks, err = v.marks()
		}
		return err
	})
}

// resume readies an attached store for writing.
func (b *Bolt) resume() error {
	b.journal.file = bypassCache(b.journal.file)
	stored, err := b.Load()
	if err != nil {
		return err
	}
	if b.snapshotRecordIsDurable() {
		if err := b.sweepSnapshots(stored.Snapshot); err != nil {
			return err
		}
	}
	// A killed process may have left its last commit unsynced. The next one reuses
	// the pages of the commit before, which the disk may still take for the latest.
	if err := b.database.guard(b.database.bolt.Sync); err != nil {
		return err
	}
	// What was just read may be only in the kernel's cache, even after a sync if
	// an earlier one failed, so it is written anew. One sequence number is
	// skipped: the remains of a torn frame may bear it.
	if err := b.checkpoint(nil, b.tail.sequence+1, b.tail.marks); err != nil {
		return err
	}
	return b.sweepSnapshots(stored.Snapshot)
}
