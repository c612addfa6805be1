package gossip

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/memberlist"
)

// memberlist v0.6.0 trusts its input in ways that end the process, on goroutines
// where nothing can recover. This file keeps such input from it:
//
//   - A compressed message is unpacked without a limit, and an empty one panics.
//   - A user message on a stream is allocated at whatever length it claims.
//   - A node's list of protocol versions is indexed without a look at its length.
//
// No release of heardof sends compressed or user messages, so both are dropped.

// The first byte of a memberlist message. These are fixed by its wire protocol.
const (
	typePing         = 0
	typeIndirectPing = 1
	typeAck          = 2
	typeSuspect      = 3
	typeAlive        = 4
	typeDead         = 5
	typePushPull     = 6
	typeCompound     = 7
	typeNack         = 11
	typeChecksum     = 12
)

const (
	// versionsLength is that of a whole list of protocol versions.
	versionsLength = 6
	// maxStateBytes bounds the list of nodes that two peers exchange. A node takes
	// less than 1 KiB of it.
	maxStateBytes = 1 << 20
	maxStateNodes = 4096
)

// admissible reports whether a packet holds only the messages of failure detection.
func admissible(packet []byte) bool {
	if len(packet) >= 5 && packet[0] == typeChecksum {
		packet = packet[5:]
	}
	if len(packet) < 2 || packet[0] != typeCompound {
		return plain(packet)
	}
	end := 2 + 2*int(packet[1])
	if len(packet) < end {
		return false
	}
	for lengths, parts := packet[2:end], packet[end:]; len(lengths) > 0; lengths = lengths[2:] {
		n := int(binary.BigEndian.Uint16(lengths))
		if n > len(parts) || !plain(parts[:n]) {
			return false
		}
		parts = parts[n:]
	}
	return true
}

func plain(message []byte) bool {
	if len(message) == 0 {
		return false
	}
	switch message[0] {
	case typePing, typeIndirectPing, typeAck, typeNack, typeSuspect, typeAlive, typeDead:
		return true
	}
	return false
}

// versionCheck accepts every node. memberlist checks the length of the versions in
// an alive message only if it has an AliveDelegate to show them to.
type versionCheck struct{}

// NotifyAlive implements memberlist.AliveDelegate.
func (versionCheck) NotifyAlive(*memberlist.Node) error { return nil }

// screenedConn gives its reader nothing until a whole and sound list of nodes has
// arrived. With pings over TCP turned off, a stream carries just that, once each way.
type screenedConn struct {
	net.Conn
	state io.Reader
	err   error
}

// Read implements net.Conn.
func (c *screenedConn) Read(p []byte) (int, error) {
	if c.state == nil {
		var state bytes.Buffer
		c.err = checkState(io.TeeReader(bufio.NewReader(io.LimitReader(c.Conn, maxStateBytes)), &state))
		c.state = &state
	}
	if c.err != nil {
		return 0, c.err
	}
	return c.state.Read(p)
}

// listedNode has memberlist's own fields, in their order. msgpack also decodes a struct
// from an array, and with fewer fields this file would check another one than Vsn.
type listedNode struct {
	Name        string
	Addr        []byte
	Port        uint16
	Meta        []byte
	Incarnation uint32
	State       memberlist.NodeStateType
	Vsn         []uint8
}

// checkState reads one push/pull message, and not a byte more.
func checkState(r io.Reader) error {
	var kind [1]byte
	if _, err := io.ReadFull(r, kind[:]); err != nil {
		return err
	}
	if kind[0] != typePushPull {
		return fmt.Errorf("gossip: a stream has a message of type %d", kind[0])
	}
	decoder := msgpack.NewDecoder(r, &msgpack.MsgpackHandle{})
	var header struct{ Nodes, UserStateLen int }
	if err := decoder.Decode(&header); err != nil {
		return err
	}
	if header.Nodes > maxStateNodes {
		return fmt.Errorf("gossip: a peer lists %d nodes, and the limit is %d", header.Nodes, maxStateNodes)
	}
	for range header.Nodes {
		var node listedNode
		if err := decoder.Decode(&node); err != nil {
			return err
		}
		if len(node.Vsn) < versionsLength {
			return fmt.Errorf("gossip: a peer lists a node with %d of %d protocol versions", len(node.Vsn), versionsLength)
		}
	}
	_, err := io.CopyN(io.Discard, r, int64(header.UserStateLen))
	return err
}
