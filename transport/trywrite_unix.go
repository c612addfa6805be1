//go:build unix

package transport

import (
	"net"
	"syscall"
)

// nonBlockingWrite returns a function that writes what conn takes at once, and
// counts an error as nothing written. It returns nil unless conn is plain TCP.
// The function must not run beside any other write to conn.
func nonBlockingWrite(conn net.Conn) func([]byte) int {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	// These are shared so that a write allocates no closure.
	var data []byte
	var written int
	once := func(fd uintptr) bool {
		written, _ = syscall.Write(int(fd), data)
		return true
	}
	return func(p []byte) int {
		data, written = p, 0
		_ = raw.Write(once)
		return max(written, 0)
	}
}
