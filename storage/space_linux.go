package storage

import (
	"os"
	"syscall"
)

func (osDisk) freeSpace(dir string) (bytes uint64, known bool) {
	var fs syscall.Statfs_t
	// A file system without a limit reports no blocks at all.
	if err := syscall.Statfs(dir, &fs); err != nil || fs.Blocks == 0 {
		return 0, false
	}
	blocks := fs.Bavail
	if os.Geteuid() == 0 {
		blocks = fs.Bfree // with those that are reserved for root
	}
	return blocks * uint64(fs.Frsize), true
}
