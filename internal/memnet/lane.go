package memnet

import (
	"bytes"
	"encoding/binary"

	"github.com/heardof/heardof/internal/codec"
)

// Lanes is a set of the transport's lanes. A connection's lane is read from its
// hello, so one that uses TLS or another protocol is in none.
type Lanes uint8

// The lanes, in the order of their numbers in docs/wire.md.
const (
	Urgent Lanes = 1 << iota
	Bulk
	Packet
	Stream
	Discover
)

const (
	magic       = "\x89HEARDOF"
	frameHeader = 16
	// A dialer writes its hello in one call, and its verdict in the next.
	handshakeWrites = 2
)

// hello is the first fields of a handshake.
type hello struct {
	MinVersion, MaxVersion uint16
	Cluster                [16]byte
	From                   string
	Incarnation            uint64
	To                     string
	Lane                   uint8
}

// opening is what the first writes to a connection tell about it.
type opening struct {
	lane   Lanes
	writes int
	size   int64 // of the handshake so far
}

func (o *opening) observe(written []byte) {
	if o.writes == handshakeWrites {
		return
	}
	if o.writes == 0 {
		o.lane = laneOf(written)
	}
	o.writes++
	o.size += int64(len(written))
}

func laneOf(greeting []byte) Lanes {
	frame, ours := bytes.CutPrefix(greeting, []byte(magic))
	if !ours || len(frame) < frameHeader || int(binary.BigEndian.Uint32(frame)) != len(frame)-frameHeader {
		return 0
	}
	var h hello
	if codec.DecodeInto(frame[frameHeader:], &h) != nil {
		return 0
	}
	return 1 << h.Lane
}
