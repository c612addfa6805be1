package gossip

import (
	"sync"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// maxPings exceeds what can be in flight: one probe, and one for each peer that
// asks for an indirect probe.
const maxPings = 32

// pings remembers the latest pings, so that Close can answer them locally. A
// memberlist goroutine that waits for an ack ignores Shutdown, and would
// otherwise outlive Close by up to a probe interval.
type pings struct {
	mu     sync.Mutex
	bodies [maxPings][]byte
	next   int
}

// observe notes the ping, if any, in an outgoing packet. A ping always comes
// first in a compound message.
func (p *pings) observe(packet []byte) {
	if len(packet) > 5 && packet[0] == typeChecksum {
		packet = packet[5:]
	}
	if len(packet) > 2 && packet[0] == typeCompound {
		packet = packet[min(2+2*int(packet[1]), len(packet)):]
	}
	if len(packet) == 0 || packet[0] != typePing {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bodies[p.next] = append(p.bodies[p.next][:0], packet[1:]...)
	p.next = (p.next + 1) % maxPings
}

// acks returns a packet that answers each ping. memberlist ignores the answers
// to those that it no longer waits for.
func (p *pings) acks() [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	// memberlist encodes structs as maps, unlike the rest of the project.
	var handle msgpack.MsgpackHandle
	var acks [][]byte
	for _, body := range p.bodies {
		var ping struct{ SeqNo uint32 }
		var ack []byte
		if len(body) > 0 &&
			msgpack.NewDecoderBytes(body, &handle).Decode(&ping) == nil &&
			msgpack.NewEncoderBytes(&ack, &handle).Encode(&ping) == nil {
			acks = append(acks, append([]byte{typeAck}, ack...))
		}
	}
	return acks
}
