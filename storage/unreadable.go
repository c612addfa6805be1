package storage

import (
	"fmt"
	"io"

	"github.com/heardof/heardof/internal/durable"
)

// A file system that keeps checksums, as btrfs and ZFS do, reports rot as a failed
// read and never hands out the wrong bytes. That is damage like any other. Through
// bbolt's memory map it arrives as a fault, which database.guard catches.

// damageReader reads a file. Its error for unreadable data matches ErrDamaged.
type damageReader struct{ file io.ReaderAt }

func (r damageReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.file.ReadAt(p, offset)
	if durable.IsUnreadable(err) {
		err = fmt.Errorf("%w at offset %d: %w", ErrDamaged, offset+int64(n), err)
	}
	return n, err
}
