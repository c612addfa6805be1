package transport

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"
)

// connect opens a connection to addr. If patient is set, a host name gets time of
// its own to resolve: a resolver spends 5 s on each name server that is dead.
func (t *Transport) connect(ctx context.Context, addr string, patient bool) (net.Conn, error) {
	host, port, err := net.SplitHostPort(addr)
	_, notIP := netip.ParseAddr(host)
	named := err == nil && host != "" && notIP != nil
	limit := t.timing.handshake
	if named && patient {
		limit += t.timing.resolve
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	switch {
	case t.cfg.Dial != nil:
		return t.cfg.Dial(ctx, addr)
	case !named:
		return dialTCP(ctx, addr)
	}
	ips, err := net.DefaultResolver.LookupIPAddr(ctx, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	var addrs []string
	for _, ip := range arrange(ips) {
		addrs = append(addrs, net.JoinHostPort(ip.String(), port))
	}
	return dialAny(ctx, addrs, t.timing, dialTCP)
}

func dialTCP(ctx context.Context, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

// arrange returns a name's IPs in the order in which to dial them. The family that
// the resolver prefers goes first, and the other second. Within a family the order
// is random, or a name for several nodes would always lead to the same one.
func arrange(ips []net.IPAddr) []net.IPAddr {
	var first, second []net.IPAddr
	for _, i := range rand.Perm(len(ips)) {
		if (ips[i].IP.To4() == nil) == (ips[0].IP.To4() == nil) {
			first = append(first, ips[i])
		} else {
			second = append(second, ips[i])
		}
	}
	head1, head2 := min(1, len(first)), min(1, len(second))
	all := slices.Concat(first[:head1], second[:head2], first[head1:], second[head2:])
	return all[:min(len(all), maxIPs)]
}

// dialAny returns the first connection to be made, or else the first error. Each
// address has a head start on the next.
func dialAny(ctx context.Context, addrs []string, times timing, dial func(context.Context, string) (net.Conn, error)) (net.Conn, error) {
	type result struct {
		conn net.Conn
		err  error
	}
	ctx, cancel := context.WithTimeout(ctx, times.handshake)
	results, pending := make(chan result), 0
	defer func() {
		cancel()
		for range pending {
			if r := <-results; r.err == nil {
				_ = r.conn.Close()
			}
		}
	}()
	failure := errNoAddress
	for failed := false; len(addrs) > 0 || pending > 0; {
		var headStart <-chan time.Time
		if len(addrs) > 0 {
			addr := addrs[0]
			addrs, pending, headStart = addrs[1:], pending+1, time.After(times.headStart)
			go func() {
				conn, err := dial(ctx, addr)
				results <- result{conn, err}
			}()
		}
		select {
		case <-headStart:
		case r := <-results:
			if pending--; r.err == nil {
				return r.conn, nil
			}
			if !failed {
				failure, failed = r.err, true
			}
		}
	}
	return nil, failure
}
