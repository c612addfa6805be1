// Package dirsync makes the entries of a directory durable.
package dirsync

import (
	"errors"
	"os"
	"runtime"
)

// Sync returns once the files that were made, renamed or removed in a directory stay so after a power cut.
func Sync(path string) error {
	if runtime.GOOS == "windows" { // which cannot
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
