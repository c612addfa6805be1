// Package testport finds ports for tests whose servers stop and start again.
package testport

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come from below the range that systems give to outgoing connections, so
// none is taken by chance while its server is down.
const (
	first = 12000
	count = 4000
)

// Reserve returns a free loopback port. Until the test ends it holds the port
// above as a token, which keeps other tests, in any process, from picking it.
func Reserve(t testing.TB) int {
	t.Helper()
	listen := func(port int) (net.Listener, error) {
		return net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	}
	for _, i := range rand.Perm(count / 2) {
		port := first + 2*i
		token, err := listen(port + 1)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = token.Close() })
		if probe, err := listen(port); err == nil && probe.Close() == nil {
			return port
		}
	}
	t.Fatalf("no port from %d to %d is free", first, first+count)
	return 0
}
