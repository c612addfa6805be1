//go:build unix

package transport

import (
	"net"
	"syscall"
)

// nonBlockingWrite returns a function that writes what conn takes at once, and
// counts an error as nothing written. It returns nil unless conn is plain TCP.
// The function must not run beside any other write to conn. If it is for
// heartbeats, it keeps its CPU during the write.
func nonBlockingWrite(conn net.Conn, heartbeats bool) func([]byte) int {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	write := syscall.Write
	if heartbeats {
		write = rawWrite
	}
	// These are shared so that a write allocates no closure.
	var data []byte
	var written int
	once := func(fd uintptr) bool {
		written, _ = write(int(fd), data)
		return true
	}
	return func(p []byte) int {
		data, written = p, 0
		_ = raw.Write(once)
		return max(written, 0)
	}
}
