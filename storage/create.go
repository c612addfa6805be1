package storage

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"syscall"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/log"
)

// create makes an empty store, and fails if any of its files exists. The database
// gets its name last, so losing power leaves either a whole store or one that is
// plainly unfinished. j gives the journal's size and kind, and first fills the database.
func create(d disk, dir string, j journal, first func(tx *bbolt.Tx, id uint64) error) (err error) {
	j.id = rand.Uint64() | 1 // a block of zeros is never a frame
	if err := createDatabase(d, filepath.Join(dir, creatingName), func(tx *bbolt.Tx) error { return first(tx, j.id) }); err != nil {
		return err
	}
	if err := d.syncDir(dir); err != nil {
		return err
	}
	if j.file, err = d.open(filepath.Join(dir, journalName), createFlags); err != nil {
		return err
	}
	if err := errors.Join(j.fill(), j.file.Close(), d.syncDir(dir)); err != nil {
		return err
	}
	if err := syncParent(d, dir); err != nil {
		return err
	}
	return renameNew(d, filepath.Join(dir, creatingName), filepath.Join(dir, databaseName))
}

// syncParent makes dir's own name durable, which whoever made it may not have done.
// It passes over a parent that may not be read, and one on a file system that has
// no sync, such as the squashfs on which a volume is mounted.
func syncParent(d disk, dir string) error {
	err := d.syncDir(filepath.Dir(dir))
	for _, harmless := range []error{fs.ErrPermission, syscall.EINVAL, syscall.EROFS, errors.ErrUnsupported} {
		if errors.Is(err, harmless) {
			return nil
		}
	}
	return err
}

// clearUnfinished removes what an interrupted create has left. The journal goes
// first, as a journal alone means a store that has lost its database.
func clearUnfinished(d disk, found listing) error {
	for _, name := range []string{journalName, creatingName} {
		if !found.has(name) {
			continue
		}
		if err := d.remove(filepath.Join(found.dir, name)); err != nil {
			return err
		}
		if err := d.syncDir(found.dir); err != nil {
			return err
		}
	}
	return nil
}

func createDatabase(d disk, path string, first func(*bbolt.Tx) error) error {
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
	err = db.transact(true, first)
	return errors.Join(err, db.bolt.Close())
}

func (b *Bolt) create() error {
	return create(b.disk, b.dir, journal{ring: b.tuning.ring}, func(tx *bbolt.Tx, id uint64) error {
		bucket, err := tx.CreateBucket(recordsBucket)
		if err != nil {
			return err
		}
		v := view{tree: tree{bucket}, head: head{ID: id}, changes: changes{}}
		entries, err := appendWrite(nil, &log.Write{}, marks{})
		return errors.Join(err, v.changes.add(entries), v.store(), v.tree.put(key{kind: formatKind}.bytes(), appendPreamble(nil, databaseMagic)))
	})
}
