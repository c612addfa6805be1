package rsm

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"
)

// With port 0 the system picks a node's port. That suits only a node that no other
// has to find by its Config: all others learn its address when it dials them.

// listen sets Listener and Advertise, and reports whether it has made the former itself.
func (c *Config) listen() (own bool, err error) {
	if own = c.Listener == nil; own {
		if c.Listener, err = net.Listen("tcp", c.Listen); err != nil {
			return own, err
		}
	}
	// A node on a closed listener would run, and never be reached.
	if l, ok := c.Listener.(interface{ SetDeadline(time.Time) error }); ok && errors.Is(l.SetDeadline(time.Time{}), net.ErrClosed) {
		return own, errors.New("the Listener is closed, as it is after an Open that has failed; listen anew")
	}
	addr, tcp := c.Listener.Addr().(*net.TCPAddr)
	if tcp && !addr.IP.IsLoopback() && c.TLS == nil && c.Secret == nil && !c.Insecure {
		return own, fmt.Errorf("listening on %s would let anyone who reaches it read and change the data; set a Secret or TLS, or Insecure on a network that you trust", addr)
	}
	if c.Advertise, err = c.advertised(); err == nil && anyPort(c.Listen) {
		c.Logger.Info("listening on a free port", "addr", c.Listener.Addr().String(), "advertised", c.Advertise)
	}
	return own, err
}

// anyPort reports whether addr is a host with port 0.
func anyPort(addr string) bool {
	_, port, err := net.SplitHostPort(addr)
	number, notNumber := strconv.ParseUint(port, 10, 16)
	return err == nil && notNumber == nil && number == 0
}

// checkPorts refuses port 0 where somebody would have to know the real port beforehand.
func (c *Config) checkPorts() error {
	const why = "founders find each other only by the addresses in Peers, so each needs a port from 1 to 65535; " +
		"to have ports picked, found the cluster with one node, and let the others Join its Status.Addr"
	several := len(c.Peers) > 1 && len(c.Join) == 0
	for _, id := range c.founders() {
		if anyPort(c.Peers[id]) && (several || id != c.ID) {
			return fmt.Errorf("the address of %q is %s, but %s", id, c.Peers[id], why)
		}
	}
	if several && c.Listener == nil && anyPort(c.Listen) {
		return fmt.Errorf("this node would listen on %s, but %s", c.Listen, why)
	}
	return nil
}

// advertised returns the address that the node gives as its own, once it listens.
func (c *Config) advertised() (string, error) {
	listening := c.Listener.Addr().String()
	switch {
	case c.Advertise == "":
		return listening, nil
	case !anyPort(c.Advertise):
		return c.Advertise, nil
	}
	if _, err := canonicalAddress(listening); err != nil {
		return "", fmt.Errorf("the port in %s is to be the Listener's, but its address %w", c.Advertise, err)
	}
	host, _, _ := net.SplitHostPort(c.Advertise)
	_, port, _ := net.SplitHostPort(listening)
	return net.JoinHostPort(host, port), nil
}

// onPickedPort reports whether others reach the node at a port that the system picked for this start.
// Behind a proxy, or on a Listener of the caller's, the port may be that of an earlier start.
func (n *Node) onPickedPort() bool {
	_, advertised, _ := net.SplitHostPort(n.cfg.Advertise)
	_, listening, _ := net.SplitHostPort(n.cfg.Listener.Addr().String())
	return n.network.ownListener && anyPort(n.cfg.Listen) && advertised == listening
}
