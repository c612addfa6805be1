package main

import (
	"context"
	"net"

	"github.com/heardof/heardof/kvexample/internal/local"
)

// link is the connections that one node dials to another. Messages flow only that way on them.
type link struct{ from, to string }

// network lies between the nodes. Clients always get through.
type network interface {
	// attach makes room for a node, which is to listen at one address and advertise the other.
	attach(n *local.Node) (listen, advertise string, err error)
	// cut silences these links, and restores all others.
	cut(links []link) error
	// dial connects a client to a loopback address of a node. Any goroutine may call it.
	dial(ctx context.Context, id, addr string) (net.Conn, error)
	close() error
}
