package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// Location is the directory that a path stands for. It need not exist.
type Location struct {
	// Path is absolute and has no symbolic link in it, so neither os.Chdir nor a
	// swapped link changes what it means.
	Path string
	// Shown names the same directory for now, in the caller's words where possible.
	Shown string
	// Rival is the path's other meaning, if that holds data too.
	Rival string
}

// Resolve finds the directory that dir stands for, and changes nothing.
//
// A path with ".." after a symbolic link has two meanings: to filepath.Clean
// "link/../data" is beside the link, and to Unix it is beside the link's target.
// Stores have always been created in the first place, so that is the answer,
// unless only the second holds data.
func Resolve(dir string) (Location, error) {
	l, err := resolve(dir)
	if err != nil {
		return l, fmt.Errorf("find the data directory %s: %w", dir, err)
	}
	return l, nil
}

func resolve(dir string) (l Location, err error) {
	if dir == "" {
		return l, fmt.Errorf("the path is empty: %w", fs.ErrNotExist)
	}
	l.Shown = filepath.Clean(dir)
	if l.Path, err = physical(l.Shown); err != nil || l.Shown == dir {
		return l, err
	}
	entries, err := os.ReadDir(dir)
	if !slices.ContainsFunc(entries, isData) {
		// A store that cannot be listed must not be passed over for a new one.
		if errors.Is(err, fs.ErrNotExist) || !isVacant(l.Path) {
			err = nil
		}
		return l, err
	}
	other, err := filepath.EvalSymlinks(dir)
	if err == nil {
		other, err = physical(other)
	}
	switch {
	case err != nil || other == l.Path:
	case isVacant(l.Path):
		l.Path, l.Shown = other, other
	default:
		l.Rival = other
	}
	return l, err
}

// physical returns a clean path as an absolute one without symbolic links.
func physical(path string) (string, error) {
	// filepath.Abs would take a leading ".." off the working directory as $PWD
	// spells it, which may be through a link. Only Windows does so too.
	if first, _, _ := strings.Cut(path, "/"); first == ".." && runtime.GOOS != "windows" {
		wd, err := physical(".")
		if err != nil {
			return "", err
		}
		path = filepath.Join(wd, path)
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil {
		return resolved, nil
	}
	// The rest of the path is missing, or is wrong in a way that using it will show.
	parent := filepath.Dir(path)
	if parent == path {
		return path, nil
	}
	resolved, err = physical(parent)
	return filepath.Join(resolved, filepath.Base(path)), err
}

func isData(e fs.DirEntry) bool { return IsStoreFile(e) || IsMoving(e) || AsideNumber(e) > 0 }

// isVacant reports whether dir is known to hold no data.
func isVacant(dir string) bool {
	entries, err := os.ReadDir(dir)
	return errors.Is(err, fs.ErrNotExist) || err == nil && !slices.ContainsFunc(entries, isData)
}
