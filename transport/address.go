package transport

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
)

// addresses is where one peer may be found. All its lanes and streams share it.
type addresses struct {
	mu                 sync.Mutex
	given              []string
	advertised, worked string
	// source is the IP from which the advertised address was learnt.
	source string
	// moves counts the signs that a dial begun before them went to the wrong place.
	moves atomic.Uint64
}

// give replaces the candidates, and reports whether they changed.
func (a *addresses) give(candidates []string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	changed := !slices.Equal(a.given, candidates)
	a.given = slices.Clone(candidates)
	return changed
}

// learn records what an inbound lane advertises and the IP that it came from, and
// reports whether either differs from the last lane's. A name stays the same when
// its host moves, so then only the IP tells. If the lane is the first of a new
// start, usurper is set.
func (a *addresses) learn(advertised, source string, usurper bool) (moved bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	changed := advertised != a.advertised && a.advertised != ""
	if changed && advertised != "" {
		a.worked = advertised
	}
	moved = changed || a.source != "" && source != a.source
	if moved || usurper {
		a.moves.Add(1)
	}
	a.advertised, a.source = advertised, source
	return moved
}

// offer records what a stream advertises, unless a lane has said.
func (a *addresses) offer(advertised string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.advertised == "" {
		a.advertised = advertised
	}
}

func (a *addresses) keep(worked string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.worked = worked
}

// list returns each address once, in the order in which to dial them.
func (a *addresses) list() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	var list []string
	for _, addr := range slices.Concat([]string{a.worked}, a.given, []string{a.advertised}) {
		if addr != "" && !slices.Contains(list, addr) {
			list = append(list, addr)
		}
	}
	return list
}

// checkAddress accepts what a node may advertise.
func checkAddress(addr string) error {
	if len(addr) > maxAddress {
		return fmt.Errorf("the address has %d bytes, and the limit is %d", len(addr), maxAddress)
	}
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return err
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return fmt.Errorf("address %s: the port is not a number from 1 to 65535", addr)
	}
	return nil
}

// locate fills in an empty or unspecified host from where a connection came.
func locate(advertised string, remote net.Addr) string {
	host, port, err := net.SplitHostPort(advertised)
	if err != nil {
		return ""
	}
	if ip, _ := netip.ParseAddr(host); host != "" && !ip.WithZone("").Unmap().IsUnspecified() {
		return advertised
	}
	if host, _, err = net.SplitHostPort(remote.String()); err != nil {
		return ""
	}
	return net.JoinHostPort(host, port)
}
