package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/heardof/heardof/internal/durable/datadir"
)

// SetAside moves the store in dir, which must not be open, into a new
// subdirectory and returns its path. The next Open starts an empty store. It
// deletes nothing, and leaves alone the files that are not the store's. If a
// crash interrupts it, the next Open or SetAside finishes the move.
func SetAside(dir string) (where string, err error) {
	at, err := datadir.Resolve(dir)
	if err == nil {
		where, err = setAside(osDisk{}, at.Path)
	}
	if err != nil {
		return "", err
	}
	return filepath.Join(at.Shown, filepath.Base(where)), nil
}

func setAside(d disk, dir string) (string, error) {
	lock, err := lockDir(dir, os.O_CREATE)
	if err != nil {
		return "", err
	}
	var where string
	if err = d.mkdir(filepath.Join(dir, movingName)); err == nil || errors.Is(err, fs.ErrExist) {
		where, err = finishAside(d, dir)
	}
	if err = errors.Join(err, lock.Unlock()); err != nil {
		return "", fmt.Errorf("set the store aside: %w", err)
	}
	return where, nil
}

// Asides returns the paths of the subdirectories that SetAside made, oldest first.
func Asides(dir string) ([]string, error) {
	at, err := datadir.Resolve(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	numbers, err := asideNumbers(at.Path)
	var paths []string
	for _, n := range numbers {
		paths = append(paths, asidePath(at.Shown, n))
	}
	return paths, err
}

func asidePath(dir string, n int) string { return filepath.Join(dir, datadir.Aside(n)) }

func asideNumbers(dir string) ([]int, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var numbers []int
	for _, e := range entries {
		if n := datadir.AsideNumber(e); n > 0 {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func finishAside(d disk, dir string) (string, error) {
	found, err := list(dir)
	if err != nil {
		return "", err
	}
	// No file may move before the mark of an unfinished move is durable.
	if err := d.syncDir(dir); err != nil {
		return "", err
	}
	moving := filepath.Join(dir, movingName)
	for _, name := range found.files {
		if err := renameNew(d, filepath.Join(dir, name), filepath.Join(moving, name)); err != nil {
			return "", err
		}
	}
	numbers, err := asideNumbers(dir)
	if err = errors.Join(err, d.syncDir(moving), d.syncDir(dir)); err != nil {
		return "", err
	}
	where := asidePath(dir, slices.Max(append(numbers, 0))+1)
	if err := d.rename(moving, where); err != nil {
		return "", err
	}
	return where, d.syncDir(dir)
}
