package transport

import (
	"syscall"
	"unsafe"
)

// rawWrite is a write that the scheduler is not told of. After an ordinary one, a goroutine
// of a busy process may have to wait behind all others for a CPU, with the lane locked.
func rawWrite(fd int, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(syscall.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
