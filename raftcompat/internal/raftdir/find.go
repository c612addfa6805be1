package raftdir

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/storage"
)

// FindData returns the path of some store or snapshot of raft's in or below dir, or "". A stable
// store counts too, since it is all that can be recognised of a node with a log store of its own.
func FindData(dir string) (string, error) {
	var found layout
	if err := found.search(dir, searchDepth); err != nil {
		return "", err
	}
	for _, path := range found.logs {
		store, err := openLog(path, true)
		switch {
		case err == nil:
			return path, store.close()
		case errors.Is(err, errNoLog):
		case errors.Is(err, storage.ErrLocked) && !isDir(path) && !usualLogName.MatchString(filepath.Base(path)):
			// The FSM has its own bolt file open.
		default:
			return path, nil
		}
	}
	for _, path := range found.snapshots {
		entries, err := os.ReadDir(path)
		if err != nil {
			return "", err
		}
		for _, e := range entries {
			if _, err := os.Stat(filepath.Join(path, e.Name(), stateName)); err == nil {
				return filepath.Join(path, e.Name()), nil
			}
		}
	}
	return "", nil
}
