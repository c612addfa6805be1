package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"
)

// What a Join address that answers has led to.
var (
	errNoCluster = errors.New("it leads only to this node or to others that have no cluster; " +
		"start the founders, or give the address of a member")
	errUnanswered = errors.New("a member is there, but nothing has come back from it")
)

// obstacle returns why a node has no cluster yet, as far as its network can tell,
// or nil. Every start meets obstacles for a moment, so they fail no calls. The
// text stays the same for as long as the cause does.
func (w *network) obstacle() error {
	if w.settled.Load() {
		return nil
	}
	var causes []string
	if w.misplaced != nil {
		causes = append(causes, w.misplaced.Error())
	}
	if len(w.held) > 0 {
		first := slices.Min(slices.Collect(maps.Keys(w.held)))
		causes = append(causes, fmt.Sprintf("cannot connect to %s: %v; that passes if the other node has just stopped; "+
			"if not, stop one of the two, or give it an ID of its own", first, w.held[first].err))
	}
	for _, s := range w.seekers {
		switch {
		case errors.Is(s.outcome, errUnanswered):
			causes = append(causes, fmt.Sprintf("cannot join through %s: %v; it probably cannot dial this node at %s, "+
				"so open that address to it, or set Advertise to one that the members can dial", s.addr, s.outcome, w.advertised))
		case s.outcome != nil:
			causes = append(causes, fmt.Sprintf("cannot join through %s: %v", s.addr, s.outcome))
		}
	}
	if len(causes) == 0 {
		return nil
	}
	return errors.New(strings.Join(causes, ". Also, "))
}

// unreachable restates a failed dial without what differs from one to the next:
// local ports, the name server that was asked, which of a name's IPs was tried.
func unreachable(err error) error {
	const remedy = "check that a member is running at that address"
	var dns *net.DNSError
	switch {
	case errors.As(err, &dns) && dns.IsNotFound:
		return errors.New("DNS lookup: no such host; check the name")
	case errors.As(err, &dns):
		return errors.New("DNS lookup: no answer from a name server; check the resolver, or give an IP")
	case timedOut(err):
		return errors.New("timeout; " + remedy + ", and that no firewall is in the way")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.ErrClosedPipe),
		errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return errors.New("the connection was closed during the handshake; " + remedy)
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return fmt.Errorf("%w; %s", err, remedy)
}

func timedOut(err error) bool {
	var timeout net.Error
	return errors.Is(err, context.DeadlineExceeded) || errors.As(err, &timeout) && timeout.Timeout()
}

type lookup func(ctx context.Context, host string) ([]net.IPAddr, error)

// misplacement returns an error if listening on a host name has put the listener
// on loopback, while some of the others are elsewhere. Debian maps a host's own
// name to 127.0.1.1.
func misplacement(listen string, bound net.Addr, others []string, resolve lookup) error {
	name, _, _ := net.SplitHostPort(listen)
	tcp, ok := bound.(*net.TCPAddr)
	if _, err := netip.ParseAddr(name); err == nil || isLocalhost(name) || !ok || !tcp.IP.IsLoopback() {
		return nil
	}
	// Names for loopback are in the hosts file, so one that is slow is not among them.
	ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
	defer cancel()
	elsewhere := func(addr string) bool {
		host, _, _ := net.SplitHostPort(addr)
		if ip, err := netip.ParseAddr(host); err == nil {
			return !ip.IsLoopback() && !ip.IsUnspecified()
		}
		if isLocalhost(host) || strings.EqualFold(host, name) {
			return false
		}
		ips, err := resolve(ctx, host)
		return err != nil || !slices.ContainsFunc(ips, func(ip net.IPAddr) bool { return ip.IP.IsLoopback() })
	}
	if !slices.ContainsFunc(others, elsewhere) {
		return nil
	}
	return fmt.Errorf("this node listens on %s, which other hosts cannot reach, because %q resolves to loopback here; "+
		`set Listen to ":%d" or to an IP of this host, along with a Secret, TLS or Insecure`, tcp, name, tcp.Port)
}

func isLocalhost(host string) bool {
	return host == "" || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
