package log

import (
	"encoding/binary"
	"iter"

	"github.com/heardof/heardof/internal/codec"
)

// A batch is bundles end to end, so a bundle is also a batch. A bundle is:
//
//	origin    8 bytes   the proposer's incarnation
//	session   8         which of its starts
//	sequence  8         counts from 1 in each session
//	count     4         commands
//	length    4         bytes of the payload
//	kind      1         what the payload is
//	payload             commands, or a Configuration in msgpack
//
// A command is a uvarint of twice its length, plus one if a Key follows; then
// that Key; then its bytes. Other numbers are big-endian. This is hand-packed
// because it is the one format that is paid for per command.
const bundleHeader = 33

const (
	kindCommands = 1
	kindChange   = 2

	// maxChange bounds the payload of a change.
	maxChange = 32 << 10
)

type bundleID struct {
	origin            Incarnation
	session, sequence uint64
}

// bundle is the bytes of one well-formed bundle.
type bundle []byte

func newBundle(id bundleID, commands []Command) bundle {
	size := bundleHeader
	for i := range commands {
		if size += binary.MaxVarintLen32 + len(commands[i].Data); commands[i].Key != (Key{}) {
			size += len(Key{})
		}
	}
	b := make([]byte, bundleHeader, size)
	for i := range commands {
		c := &commands[i]
		if length := uint64(len(c.Data)) << 1; c.Key == (Key{}) {
			b = binary.AppendUvarint(b, length)
		} else {
			b = append(binary.AppendUvarint(b, length|1), c.Key[:]...)
		}
		b = append(b, c.Data...)
	}
	return withHeader(b, id, kindCommands, len(commands))
}

func newChange(id bundleID, c *Configuration) bundle {
	return withHeader(codec.Append(make([]byte, bundleHeader), c), id, kindChange, 0)
}

func withHeader(b []byte, id bundleID, kind byte, count int) bundle {
	binary.BigEndian.PutUint64(b, uint64(id.origin))
	binary.BigEndian.PutUint64(b[8:], id.session)
	binary.BigEndian.PutUint64(b[16:], id.sequence)
	binary.BigEndian.PutUint32(b[24:], uint32(count))
	binary.BigEndian.PutUint32(b[28:], uint32(len(b)-bundleHeader))
	b[32] = kind
	return b
}

// change returns the configuration that b proposes, if it is a sound change.
func (b bundle) change() (Configuration, bool) {
	if b[32] != kindChange || len(b.payload()) > maxChange {
		return Configuration{}, false
	}
	c, err := codec.Decode[Configuration](b.payload())
	return c, err == nil && c.valid()
}

func (b bundle) id() bundleID {
	return bundleID{Incarnation(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b[16:])}
}

func (b bundle) count() uint64 { return uint64(binary.BigEndian.Uint32(b[24:])) }

func (b bundle) payload() []byte { return b[bundleHeader:] }

// bundles yields the bundles of a well-formed batch.
func bundles(batch []byte) iter.Seq[bundle] {
	return func(yield func(bundle) bool) {
		for b, rest, ok := cutBundle(batch); ok && yield(b); {
			b, rest, ok = cutBundle(rest)
		}
	}
}

func cutBundle(batch []byte) (b bundle, rest []byte, ok bool) {
	if len(batch) < bundleHeader {
		return nil, nil, false
	}
	end := bundleHeader + uint64(binary.BigEndian.Uint32(batch[28:]))
	if end > uint64(len(batch)) {
		return nil, nil, false
	}
	return batch[:end:end], batch[end:], true
}

func cutCommand(payload []byte) (c Command, rest []byte, ok bool) {
	head, n := binary.Uvarint(payload)
	if n <= 0 {
		return c, nil, false
	}
	rest = payload[n:]
	if head&1 != 0 {
		if len(rest) < len(c.Key) {
			return c, nil, false
		}
		c.Key, rest = Key(rest), rest[len(c.Key):]
	}
	length := head >> 1
	if length > uint64(len(rest)) {
		return c, nil, false
	}
	c.Data = rest[:length:length]
	return c, rest[length:], true
}

// wellFormed reports whether batch can be taken apart without a surprise.
func wellFormed(batch []byte) bool {
	for len(batch) > 0 {
		b, rest, ok := cutBundle(batch)
		if !ok || !b.wellFormed() {
			return false
		}
		batch = rest
	}
	return true
}

func (b bundle) wellFormed() bool {
	if b[32] != kindCommands {
		_, ok := b.change()
		return ok
	}
	payload, ok := b.payload(), true
	for i := b.count(); i > 0 && ok; i-- {
		_, payload, ok = cutCommand(payload)
	}
	return ok && len(payload) == 0
}
