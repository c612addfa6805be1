//go:build !linux && !windows

package durable

import "syscall"

var unreadableErrors = []error{syscall.EIO}
