package transport

import (
	"time"

	"github.com/heardof/heardof/log"
)

// Sizes that are part of the wire format.
const (
	// maxHead bounds the msgpack part of a frame, and so what decoding can cost.
	maxHead = 64 << 10
	// maxGreeting bounds a frame of the handshake, which anyone can send.
	maxGreeting = 8 << 10
	// maxPacket bounds a service's packet, with its service number.
	maxPacket = 64 << 10
	// maxID and maxAddress bound what a hello says of its sender.
	maxID, maxAddress = 1 << 10, 512
)

// Sizes that are one node's choice.
const (
	// readBuffer is the most that one system call reads, large Data aside.
	readBuffer = 128 << 10
	// maxDelivery is the most messages in one Receive. Their bytes are bounded
	// by the first message plus readBuffer.
	maxDelivery = 256

	// Data up to maxCopied bytes is cheaper to copy than to write from its place.
	maxCopied = 8 << 10
	// A write begins once this much is copied, or this much is ready in all.
	writeCopied = 256 << 10
	writeTotal  = 4 << 20

	// Flush itself writes a queue of up to this many messages and bytes.
	directCount, directSize = 64, 64 << 10

	// A message above largeMessage may take a queue's reserved place.
	largeMessage = 8 << 20

	// maxTLSHandshake bounds what is read from a side that has yet to prove itself.
	maxTLSHandshake = 64 << 10

	// maxTries bounds the pending dials of one address for one lane or stream.
	maxTries = 16
	// maxIPs bounds how many of a name's IPs one dial tries.
	maxIPs = 16

	maxHandshakes = 128
	maxGuests     = 64
	maxStreams    = 64
	// maxReason bounds the text of a refusal.
	maxReason = 2 << 10
)

// lane is what a connection carries. The numbers are part of the wire format.
type lane uint8

const (
	laneUrgent lane = iota
	laneBulk
	lanePacket
	// laneStream is dialled on demand, and is unframed after the handshake.
	laneStream
	// laneDiscover ends with the handshake.
	laneDiscover

	// standingLanes counts the lanes that are kept connected.
	standingLanes = laneStream
)

func (l lane) String() string {
	return [...]string{"urgent", "bulk", "packet", "stream", "discover", "unknown"}[min(l, laneDiscover+1)]
}

// laneLimits bounds a lane's messages and its queue.
type laneLimits struct {
	data                  int
	queueCount, queueSize int
}

func (l lane) limits() laneLimits {
	switch l {
	case laneUrgent:
		return laneLimits{data: 64 << 10, queueCount: 1024, queueSize: 1 << 20}
	case laneBulk:
		return laneLimits{data: log.MaxData, queueCount: 8192, queueSize: 48 << 20}
	default:
		return laneLimits{data: maxPacket, queueCount: 256, queueSize: 1 << 20}
	}
}

// timing is every duration that a Transport uses.
type timing struct {
	// handshake bounds connecting, then TLS, and then the greetings.
	handshake time.Duration
	// resolve is the extra time that connecting gets for a host name.
	resolve time.Duration
	// redial is how often a peer that does not answer is dialled at each address.
	redial time.Duration
	// The pause between dials doubles from firstPause to lastPause.
	firstPause, lastPause time.Duration
	// A connection that has lasted for settled resets the pause.
	settled time.Duration
	// A connect pending for staleDial gets a second beside it when the peer dials in.
	staleDial time.Duration
	// headStart is for how long one address is dialled before the next is too.
	headStart time.Duration
	// parting is how long a rival's handshake waits for the holder's connections to end.
	parting time.Duration
	// A guest is dropped linger after its last inbound connection. The lanes to
	// it are closed after guestIdle without a message in either direction.
	linger, guestIdle time.Duration
	// receipt is how often a reader reports progress. It must be well below
	// stall, which is how long a writer waits for a report.
	receipt, stall time.Duration
	// An inbound urgent lane that is silent for half of Config.Silence, and at least
	// for quiet, causes a checkup. grace is the slack that a checkup allows a receipt.
	quiet, grace time.Duration
}

func defaultTiming() timing {
	return timing{
		handshake: 3 * time.Second, resolve: 30 * time.Second,
		redial:     400 * time.Millisecond,
		firstPause: 10 * time.Millisecond, lastPause: 250 * time.Millisecond,
		settled:   time.Second,
		staleDial: 250 * time.Millisecond,
		headStart: 250 * time.Millisecond,
		parting:   25 * time.Millisecond,
		linger:    5 * time.Second, guestIdle: time.Minute,
		receipt: time.Second, stall: 4 * time.Second,
		quiet: 500 * time.Millisecond, grace: 250 * time.Millisecond,
	}
}
