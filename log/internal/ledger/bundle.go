package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"iter"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// A batch is bundles end to end, so a bundle is also a batch. A bundle is:
//
//	origin    8 bytes   the proposer's incarnation
//	session   8         which of its starts
//	sequence  8         counts from 1 in each session
//	count     4         commands
//	length    4         bytes of the payload
//	kind      1         what the payload is
//	payload             commands, or a record in msgpack
//
// A command is a uvarint of twice its length, plus one if a Key follows; then
// that Key; then its bytes. Other numbers are big-endian. This is hand-packed
// because it is the one format that is paid for per command.
const bundleHeader = 33

const (
	kindCommands = 1
	kindChange   = 2
	// The first release takes a batch with any of the next kinds for malformed.
	kindRaise   = 3
	kindOrdered = 4
	kindBid     = 5

	// maxRecord bounds a payload in msgpack.
	maxRecord = 32 << 10
)

// ID names a bundle for good: who proposed it, in which start, and as which of that start's.
type ID struct {
	Origin            members.Incarnation
	Session, Sequence uint64
}

// Packed is the bytes of one well-formed bundle.
type Packed []byte

// Pack copies commands into a bundle. It panics if one has a term, which only an ordered bundle can carry.
func Pack(id ID, commands []Command) Packed {
	b := make([]byte, bundleHeader, bundleHeader+room(commands))
	for i := range commands {
		if commands[i].Term != 0 {
			panic("a command with a term needs Submit")
		}
		b = appendCommand(b, &commands[i])
	}
	return withHeader(b, id, kindCommands, len(commands))
}

// room returns how many bytes commands take at most in a bundle of either kind.
func room(commands []Command) (size int) {
	for i := range commands {
		c := &commands[i]
		if size += binary.MaxVarintLen32 + len(c.Data); c.Key != (Key{}) {
			size += len(c.Key)
		}
		if c.Term != 0 {
			size += binary.MaxVarintLen64
		}
	}
	return size
}

func appendCommand(b []byte, c *Command) []byte {
	if length := uint64(len(c.Data)) << 1; c.Key == (Key{}) {
		b = binary.AppendUvarint(b, length)
	} else {
		b = append(binary.AppendUvarint(b, length|1), c.Key[:]...)
	}
	return append(b, c.Data...)
}

// PackChange returns a bundle that proposes a configuration.
func PackChange(id ID, c members.Configuration) Packed {
	return withHeader(codec.Append(make([]byte, bundleHeader), &c), id, kindChange, 0)
}

func withHeader(b []byte, id ID, kind byte, count int) Packed {
	binary.BigEndian.PutUint64(b, uint64(id.Origin))
	binary.BigEndian.PutUint64(b[8:], id.Session)
	binary.BigEndian.PutUint64(b[16:], id.Sequence)
	binary.BigEndian.PutUint32(b[24:], uint32(count))
	binary.BigEndian.PutUint32(b[28:], uint32(len(b)-bundleHeader))
	b[32] = kind
	return b
}

// change returns the configuration that b proposes, if it is a sound change.
func (b Packed) change() (members.Configuration, bool) {
	c, ok := payloadOf[members.Configuration](b, kindChange)
	return c, ok && members.Valid(c)
}

// payloadOf returns the record in b, if b is of that kind.
func payloadOf[T any](b Packed, kind byte) (record T, ok bool) {
	if b.kind() != kind || len(b.payload()) > maxRecord {
		return record, false
	}
	record, err := codec.Decode[T](b.payload())
	return record, err == nil
}

// ID returns the name of the bundle.
func (b Packed) ID() ID {
	return ID{members.Incarnation(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b[16:])}
}

// Count returns how many commands the bundle holds.
func (b Packed) Count() uint64 { return uint64(binary.BigEndian.Uint32(b[24:])) }

func (b Packed) kind() byte { return b[32] }

func (b Packed) payload() []byte { return b[bundleHeader:] }

// Bundles yields the bundles of a well-formed batch.
func Bundles(batch []byte) iter.Seq[Packed] {
	return func(yield func(Packed) bool) {
		for b, rest, ok := cutBundle(batch); ok && yield(b); {
			b, rest, ok = cutBundle(rest)
		}
	}
}

func cutBundle(batch []byte) (b Packed, rest []byte, ok bool) {
	if len(batch) < bundleHeader {
		return nil, nil, false
	}
	end := bundleHeader + uint64(binary.BigEndian.Uint32(batch[28:]))
	if end > uint64(len(batch)) {
		return nil, nil, false
	}
	return batch[:end:end], batch[end:], true
}

// commands returns the part of the payload that has them.
func (b Packed) commands() []byte {
	if b.Ordered() {
		return b.payload()[afterBytes:]
	}
	return b.payload()
}

func cutCommand(payload []byte, withTerm bool) (c Command, rest []byte, ok bool) {
	if withTerm {
		var n int
		if c.Term, n = binary.Uvarint(payload); n <= 0 {
			return c, nil, false
		}
		payload = payload[n:]
	}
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

// Digest returns the value that stands for a batch in a slot. The empty batch is
// the no-op, and has the zero value.
func Digest(batch []byte) rounds.Value {
	if len(batch) == 0 {
		return rounds.Value{}
	}
	return sha256.Sum256(batch)
}

// Genuine reports whether batch is well formed, and is the one that v stands for.
func Genuine(v rounds.Value, batch []byte) bool { return Digest(batch) == v && WellFormed(batch) }

// WellFormed reports whether batch can be taken apart into bundles and commands.
func WellFormed(batch []byte) bool {
	for len(batch) > 0 {
		b, rest, ok := cutBundle(batch)
		if !ok || !b.wellFormed() {
			return false
		}
		batch = rest
	}
	return true
}

func (b Packed) wellFormed() (ok bool) {
	switch b.kind() {
	case kindCommands:
		ok = b.holdsItsCount()
	case kindOrdered:
		ok = len(b.payload()) >= afterBytes && b.after() < b.ID().Sequence && b.holdsItsCount()
	case kindBid:
		_, ok = payloadOf[Bid](b, kindBid)
	case kindChange:
		_, ok = b.change()
	case kindRaise:
		_, ok = b.raise()
	}
	return ok
}

func (b Packed) holdsItsCount() bool {
	rest, ok := b.commands(), true
	for i := b.Count(); i > 0 && ok; i-- {
		_, rest, ok = cutCommand(rest, b.Ordered())
	}
	return ok && len(rest) == 0
}

// Intact returns the stored decisions before the first whose batch does not match its digest.
// A store's checksums cover a batch only from the moment of its writing. They miss a change
// in memory before that, and replaying such a batch would apply commands that nobody proposed.
func Intact(decisions []wire.Batch) []wire.Batch {
	for i, d := range decisions {
		if Digest(d.Data) != d.Value {
			return decisions[:i]
		}
	}
	return decisions
}
