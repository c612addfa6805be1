//go:build !unix

package transport

import "net"

// nonBlockingWrite returns nil, as sockets here have no write that cannot wait.
func nonBlockingWrite(net.Conn, bool) func([]byte) int { return nil }
