package main

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"strconv"
)

// httpPort is where a node serves clients.
type httpPort struct {
	addr     string
	listener net.Listener // nil until it is open
}

// reserve opens the port now if any free one is asked for, as the node must be told its number.
// Another stays closed while the node replays its log, so that clients move on at once.
func (p *httpPort) reserve() error {
	_, port, _ := net.SplitHostPort(p.addr) // the flags have been checked
	if number, err := strconv.Atoi(port); err == nil && number != 0 {
		return nil
	}
	return p.open()
}

func (p *httpPort) open() (err error) {
	if p.listener != nil {
		return nil
	}
	if p.listener, err = net.Listen("tcp", p.addr); err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	return nil
}

func (p *httpPort) close() {
	if p.listener != nil {
		_ = p.listener.Close() // the HTTP server may have closed it
	}
}

// url returns the port's URL. If it listens on every interface, the host is that of the node's address for peers.
func (p *httpPort) url(peerAddr string, https bool) string {
	host, port, _ := net.SplitHostPort(p.addr)
	if p.listener != nil {
		_, port, _ = net.SplitHostPort(p.listener.Addr().String())
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		peerHost, _, _ := net.SplitHostPort(peerAddr) // the node refuses a bad one
		host = cmp.Or(peerHost, host)
	}
	u := url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)}
	if https {
		u.Scheme = "https"
	}
	return u.String()
}
