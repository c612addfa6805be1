package storage

import (
	"syscall"

	"go.etcd.io/bbolt"
)

// releasePages takes the pages that bbolt has read out of the process's resident
// memory, which would otherwise grow to the size of the file. They stay in the
// kernel's cache, so this is advice and cannot lose anything.
func releasePages(db *bbolt.DB) {
	// A transaction keeps the map in place.
	_ = db.View(func(tx *bbolt.Tx) error {
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, db.Info().Data, uintptr(tx.Size()), syscall.MADV_DONTNEED)
		return nil
	})
}
