package durable

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// SyncData makes a file's contents and size durable, but not its times.
func SyncData(f *os.File) error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		} else if !errors.Is(err, syscall.EINTR) {
			return &fs.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
		}
	}
}
