package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/heardof/heardof/internal/durable"
)

const (
	asidePrefix = "aside-"
	// movingName is the subdirectory while files move into it. As long as it
	// exists, Open finishes the move before it looks at any file.
	movingName = "aside" + temporarySuffix
)

// SetAside moves the store in dir, which must not be open, into a new
// subdirectory and returns its path. The next Open starts an empty store. It
// deletes nothing, and leaves alone the files that are not the store's. If a
// crash interrupts it, the next Open or SetAside finishes the move.
func SetAside(dir string) (where string, err error) {
	lock, err := lockDir(dir)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()
	if err := durable.MkdirAll(filepath.Join(dir, movingName)); err != nil {
		return "", fmt.Errorf("set the store aside: %w", err)
	}
	return finishAside(dir)
}

// Asides returns the paths of the subdirectories that SetAside made, oldest first.
func Asides(dir string) ([]string, error) {
	numbers, err := asideNumbers(dir)
	var paths []string
	for _, n := range numbers {
		paths = append(paths, asidePath(dir, n))
	}
	return paths, err
}

func asidePath(dir string, n int) string { return filepath.Join(dir, asidePrefix+strconv.Itoa(n)) }

func asideNumbers(dir string) ([]int, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var numbers []int
	for _, e := range entries {
		n, _ := strconv.Atoi(strings.TrimPrefix(e.Name(), asidePrefix))
		if e.IsDir() && n > 0 && e.Name() == asidePath("", n) {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func resumeAside(dir string) error {
	_, err := os.Stat(filepath.Join(dir, movingName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil {
		_, err = finishAside(dir)
	}
	return err
}

func finishAside(dir string) (string, error) {
	moving := filepath.Join(dir, movingName)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return "", err
	}
	for _, e := range entries {
		if name := e.Name(); isSnapshotFile(name) || strings.TrimSuffix(name, temporarySuffix) == databaseName {
			if err := errors.Join(durable.Rename(filepath.Join(dir, name), filepath.Join(moving, name)), durable.SyncDir(dir)); err != nil {
				return "", fmt.Errorf("set the store aside: %w", err)
			}
		}
	}
	numbers, err := asideNumbers(dir)
	if err != nil {
		return "", err
	}
	where := asidePath(dir, slices.Max(append(numbers, 0))+1)
	return where, durable.Rename(moving, where)
}
