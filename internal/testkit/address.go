package testkit

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come from below the range that systems give to outgoing connections, so
// none is taken by chance while its server is down.
const (
	firstPort = 12000
	portCount = 4000
)

// Address returns a free loopback host:port, for a server that may stop and start again. Until
// the test ends it holds the port above as a token, which keeps other tests, in any process,
// from picking it.
func Address(t testing.TB) string {
	t.Helper()
	listen := func(port int) (net.Listener, error) {
		return net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	}
	for _, i := range rand.Perm(portCount / 2) {
		port := firstPort + 2*i
		token, err := listen(port + 1)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = token.Close() })
		if probe, err := listen(port); err == nil && probe.Close() == nil {
			return probe.Addr().String()
		}
	}
	t.Fatalf("no port from %d to %d is free", firstPort, firstPort+portCount)
	return ""
}

// Peers returns an Address for each ID.
func Peers(t testing.TB, ids ...string) map[string]string {
	t.Helper()
	peers := map[string]string{}
	for _, id := range ids {
		peers[id] = Address(t)
	}
	return peers
}
