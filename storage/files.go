package storage

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// files are the files that a store keeps open, be it a lone node's or a host's.
type files struct {
	lock     *flock.Flock // nil if a directory that is only read has no lock file
	database database
	journal  journal
	opened   map[string]os.FileInfo // by path
}

func filesIn(d disk, dir string) files {
	return files{
		database: database{path: filepath.Join(dir, databaseName), disk: d},
		journal:  journal{path: filepath.Join(dir, journalName)},
	}
}

// listAs is list, but refuses what is left of a store of the other layout. openFiles refuses a whole one.
func listAs(dir string, want layout) (listing, error) {
	found, err := list(dir)
	if err == nil && (found.moving || len(found.files) > 0 && (!found.has(databaseName) || !found.has(journalName))) {
		err = refuseOther(dir, want)
	}
	return found, err
}

// ensure leaves the directory with a whole store under durable names.
func ensure(d disk, dir string, want layout, create func() error) error {
	found, err := listAs(dir, want)
	if err != nil {
		return err
	}
	if found.moving {
		if _, err := finishAside(d, dir); err != nil {
			return fmt.Errorf("finish setting the store aside: %w", err)
		}
		found.files = nil
	}
	if exists, err := found.holdsStore(d); err != nil {
		return err
	} else if !exists {
		if err = clearUnfinished(d, found); err == nil {
			err = create()
		}
		if err != nil {
			return fmt.Errorf("create the store: %w", err)
		}
	}
	// An earlier process may have ended between a rename and its sync.
	return d.syncDir(dir)
}

// openFiles opens the journal and the database, if they are of the wanted layout. It changes nothing.
func (f *files) openFiles(flag int, want layout) error {
	// The journal's version comes first: a newer database might look damaged.
	dir := filepath.Dir(f.journal.path)
	if err := f.journal.open(f.database.disk, flag); errors.Is(err, ErrDamaged) {
		return cmp.Or(refuseOther(dir, want), err)
	} else if err != nil {
		return err
	}
	if err := f.journal.layout().refuseUnless(want, dir); err != nil {
		return err
	}
	if err := f.database.checkPages(); err != nil {
		return err
	}
	if err := f.database.open(flag == os.O_RDONLY); err != nil {
		return err
	}
	f.opened = map[string]os.FileInfo{}
	for _, path := range []string{f.journal.path, f.database.path} {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		f.opened[path] = info
	}
	return nil
}

// checkFiles fails if the next start would not find what is being written. A file that has lost its name
// is no [ErrDamaged]: it may have been moved and be intact, so nothing is to be repaired in its place.
func (f *files) checkFiles() error {
	for path, opened := range f.opened {
		if now, err := os.Stat(path); errors.Is(err, os.ErrNotExist) || err == nil && !os.SameFile(opened, now) {
			return fmt.Errorf("%s has been moved, deleted or replaced while in use; put the original back if it exists, and start the node again", path)
		}
	}
	return f.journal.checkFile()
}

func (f *files) closeFiles() error {
	var errs []error
	if f.database.bolt != nil {
		errs = append(errs, f.database.bolt.Close())
	}
	if f.journal.file != nil {
		errs = append(errs, f.journal.file.Close())
	}
	if f.lock != nil {
		errs = append(errs, f.lock.Unlock())
	}
	return errors.Join(errs...)
}
