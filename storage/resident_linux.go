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
		advise(tx, syscall.MADV_DONTNEED)
		return nil
	})
}

// readAhead has the kernel read around each page that tx misses, until stop is
// called. bbolt turns that off, which suits a commit but not a run of decisions.
func readAhead(tx *bbolt.Tx) (stop func()) {
	advise(tx, syscall.MADV_NORMAL)
	return func() { advise(tx, syscall.MADV_RANDOM) }
}

func advise(tx *bbolt.Tx, advice uintptr) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), advice)
}
