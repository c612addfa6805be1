//go:build !linux && !windows

package storage

import "syscall"

var unreadableErrors = []error{syscall.EIO}
