// Package bridge is what package transport and package mux know of each other. It
// keeps the names that only a host needs out of the transport's public API.
//
// A host's Transport makes, secures and watches its connections like any other. But
// its urgent and bulk lanes carry the frames of a [Carrier] in place of single messages.
package bridge

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/heardof/heardof/log"
)

// MaxVersion is the latest protocol version that this code speaks.
const MaxVersion = 2

// MaxFrame bounds the content of a Carrier's frame. It is part of the wire format.
const MaxFrame = 96 << 10

// MaxHosts bounds the peers that a host takes on by itself, and apart from them, its guests.
const MaxHosts = 256

// Lane is one of the two lanes that a Carrier fills, by the transport's number.
type Lane uint8

// The lanes, and how many there are.
const (
	Urgent Lane = iota
	Bulk
	Lanes
)

// Listener makes a host's Transport of the one whose Config has it.
type Listener struct {
	net.Listener
	Carrier Carrier
}

// Carrier is the user of a host's Transport. None of its methods may block.
type Carrier interface {
	// Start comes before any other call.
	Start(Transport)
	// Wants reports whether to dial a lane to a guest.
	Wants(id string, l Lane) bool
	// Dialled reports a new outbound connection.
	Dialled(id string, l Lane, out Outlet) Source
	// Unreachable reports a failed dial.
	Unreachable(id string, l Lane)
	// Accepted reports a new inbound connection, and the address that it advertises, if any.
	Accepted(from log.Claim, addr string, l Lane) Sink
	// Describe answers a discovery. It returns zero for a group that is not open.
	Describe(group string) log.Claim
}

// Transport is what a Carrier may ask of a host's Transport beyond its public methods.
type Transport interface {
	// Dial has the Transport call Wants again.
	Dial(id string, l Lane)
	// Discover returns what the host at addr says of a group, and the latest protocol
	// version that both hosts speak. If the host lacks the group, the error matches [ErrNotOpen].
	Discover(ctx context.Context, addr, group string) (found log.Claim, version uint16, err error)
	// Warn logs, at a limited rate for each message and subject.
	Warn(msg, subject string, args ...any)
}

// Outlet is an outbound connection. None of its methods blocks.
type Outlet interface {
	// WriteNow calls Fill and writes on the caller's goroutine. If it reports false, Wake must follow.
	WriteNow() bool
	// Wake has the connection's goroutine call Fill. With gather, other goroutines
	// that are ready to run go first, so that one write takes their messages too.
	Wake(gather bool)
	// Break closes the connection.
	Break(cause error)
}

// Source fills one outbound connection. Its methods are called one at a time.
type Source interface {
	// Fill appends the content of a frame, if it has any, and reports whether it has
	// more at once. Room is how many bytes the connection can take before they only
	// queue up in sockets, and may be negative. Fill is called again when room has grown.
	Fill(dst []byte, room int) (filled []byte, more bool)
	// Close reports that the connection has ended.
	Close()
}

// Sink takes the frames of one inbound connection. Its methods are called one at a time.
type Sink interface {
	// Take must not keep the frame. An error closes the connection.
	Take(frame []byte) error
	// Arriving reports that a frame is slow to arrive.
	Arriving()
	// Close reports that the connection has ended.
	Close()
}

// ErrNotOpen is a discovery's error when the host answers, but lacks the group.
var ErrNotOpen = errors.New("the group is not open there")

// Refusal is an error of one group for which transport.IsRefusal holds.
type Refusal struct{ By, Reason string }

func (r *Refusal) Error() string { return fmt.Sprintf("refused by %q: %s", r.By, r.Reason) }
