package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable/datadir"
)

// layout says whose files a directory has.
type layout byte

const (
	unknownLayout layout = iota
	loneLayout
	hostLayout
)

var (
	errHostDirectory = errors.New("the directory is a host's, with many groups, and cannot be opened as a lone node's")
	errLoneDirectory = errors.New("the directory is a lone node's, and cannot be opened as a host's")
)

// refuseOther fails if the files in dir, whole or not, are those of the other layout. Otherwise
// a lone node would take a host's store for its own damaged one, and set all its groups aside.
func refuseOther(dir string, want layout) error {
	for _, probe := range []struct {
		name string
		read func(path string) (layout, error)
	}{{journalName, journalLayout}, {databaseName, databaseLayout}, {creatingName, databaseLayout}, {"", snapshotsLayout}} {
		for _, in := range []string{dir, filepath.Join(dir, movingName)} {
			if info, err := os.Stat(in); err == nil && !info.IsDir() {
				continue // a file of the user's
			}
			switch found, err := probe.read(filepath.Join(in, probe.name)); {
			case found != unknownLayout:
				return found.refuseUnless(want, dir)
			case err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, fs.ErrNotExist):
				return err // such as a shortage of descriptors, which must not hide the answer
			}
		}
	}
	return nil
}

func (l layout) refuseUnless(want layout, dir string) error {
	switch l {
	case want:
		return nil
	case hostLayout:
		return fmt.Errorf("%s: %w", dir, errHostDirectory)
	default:
		return fmt.Errorf("%s: %w", dir, errLoneDirectory)
	}
}

func (j *journal) layout() layout {
	if j.shared {
		return hostLayout
	}
	return loneLayout
}

func journalLayout(path string) (layout, error) {
	j := journal{path: path}
	err := j.open(osDisk{}, os.O_RDONLY)
	if j.file != nil {
		_ = j.file.Close() // it was only read
	}
	if err != nil && !j.shared {
		return unknownLayout, err
	}
	return j.layout(), nil
}

func databaseLayout(path string) (found layout, err error) {
	d := database{path: path, disk: osDisk{}}
	if err := d.checkPages(); err != nil {
		return unknownLayout, err
	}
	if err := d.open(true); err != nil {
		return unknownLayout, err
	}
	err = d.transact(false, func(tx *bbolt.Tx) error {
		if tx.Bucket(recordsBucket) != nil {
			found = loneLayout
		} else if tx.Bucket(indexBucket) != nil {
			found = hostLayout
		}
		return nil
	})
	return found, errors.Join(err, d.bolt.Close())
}

func snapshotsLayout(dir string) (layout, error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if number, _ := datadir.GroupNumber(e); number > 0 {
			return hostLayout, nil
		} else if datadir.IsSnapshot(e) {
			return loneLayout, nil
		}
	}
	return unknownLayout, err
}
