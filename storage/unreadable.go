package storage

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

// A file system that keeps checksums, as btrfs and ZFS do, reports rot as a failed
// read and never hands out the wrong bytes. That is damage like any other. Through
// bbolt's memory map it arrives as a fault, which database.guard catches.

// isUnreadable reports whether a read failed because of what is on the disk.
func isUnreadable(err error) bool {
	return slices.ContainsFunc(unreadableErrors, func(e error) bool { return errors.Is(err, e) })
}

// damageReader reads a file. Its error for unreadable data matches ErrDamaged.
type damageReader struct{ file io.ReaderAt }

func (r damageReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.file.ReadAt(p, offset)
	if isUnreadable(err) {
		err = fmt.Errorf("%w at offset %d: %w", ErrDamaged, offset+int64(n), err)
	}
	return n, err
}
