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
// unless only the second holds data. If a place that may hold the data cannot be
// listed, Resolve fails: a new store in the first would hide the real one for good.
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
	l.Path, err = physical(l.Shown)
	dots := strings.LastIndex("/"+dir+"/", "/../")
	if err != nil || dots < 0 || l.Shown == dir || runtime.GOOS == "windows" {
		return l, err
	}
	here, err := holdsData(l.Path)
	if err != nil {
		return l, err
	}
	other, err := filepath.EvalSymlinks(dir[:dots+len("..")])
	if err == nil {
		other, err = physical(filepath.Join(other, dir[dots+len(".."):]))
	}
	var there bool
	if err == nil && other != l.Path {
		there, err = holdsData(other)
	}
	switch {
	case here && there:
		l.Rival = other
	case here:
		err = nil // the other meaning does not matter
	case there:
		l.Path, l.Shown = other, other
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
	if target, linkErr := os.Readlink(path); linkErr == nil {
		return "", fmt.Errorf("%s is a symbolic link to %s: %w", path, target, err)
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

func holdsData(dir string) (bool, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return slices.ContainsFunc(entries, isData), err
}
