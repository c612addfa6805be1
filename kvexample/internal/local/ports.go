package local

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
)

// Linux, macOS and Windows give outgoing connections ports from 32768 or
// higher, so none of those can take a port in this range while its node is down.
const (
	firstPort = 20000
	portCount = 12000
	portTries = 200
)

// claimPort returns a free TCP address on loopback. Until the claim is closed it
// holds the UDP port of the same number, which keeps other callers, in any
// process, from choosing the address while nothing listens on it.
func claimPort() (addr string, claim io.Closer, err error) {
	for range portTries {
		addr = fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))
		if claim, err = net.ListenPacket("udp", addr); err != nil {
			continue
		}
		if err = checkFree(addr); err == nil {
			return addr, claim, nil
		}
		err = errors.Join(err, claim.Close())
	}
	return "", nil, fmt.Errorf("found no free port from %d to %d: %w", firstPort, firstPort+portCount-1, err)
}

func checkFree(addr string) error {
	// A child that is being started holds a copy of every socket for a moment,
	// and would keep this one listening after its Close.
	starting.Lock()
	defer starting.Unlock()
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	return listener.Close()
}
