package durable

import (
	"errors"
	"slices"
)

// IsUnreadable reports whether the disk failed a read. Rot shows in that way on a file
// system that keeps checksums, and so does a disk that is out of reach for a while.
func IsUnreadable(err error) bool {
	return slices.ContainsFunc(unreadableErrors, func(e error) bool { return errors.Is(err, e) })
}
