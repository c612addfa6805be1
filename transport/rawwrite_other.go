//go:build unix && !linux

package transport

import "syscall"

// rawWrite is an ordinary write where system calls must go through the C library.
func rawWrite(fd int, p []byte) (int, error) { return syscall.Write(fd, p) }
