package log

import (
	"encoding/binary"
	"iter"
)

// A batch is bundles end to end, so a bundle is also a batch. A bundle is:
//
//	origin    8 bytes   the proposer's incarnation
//	session   8         which of its starts
//	sequence  8         counts from 1 in each session
//	count     4         commands
//	length    4         bytes that follow
//	commands            each a uvarint length, then its bytes
//
// Numbers are big-endian. This is hand-packed because it is the one format that
// is paid for per command.
const bundleHeader = 32

type bundleID struct {
	origin            Incarnation
	session, sequence uint64
}

// bundle is the bytes of one well-formed bundle.
type bundle []byte

func newBundle(id bundleID, commands [][]byte) bundle {
	size := bundleHeader
	for _, c := range commands {
		size += binary.MaxVarintLen32 + len(c)
	}
	b := make([]byte, bundleHeader, size)
	for _, c := range commands {
		b = append(binary.AppendUvarint(b, uint64(len(c))), c...)
	}
	binary.BigEndian.PutUint64(b, uint64(id.origin))
	binary.BigEndian.PutUint64(b[8:], id.session)
	binary.BigEndian.PutUint64(b[16:], id.sequence)
	binary.BigEndian.PutUint32(b[24:], uint32(len(commands)))
	binary.BigEndian.PutUint32(b[28:], uint32(len(b)-bundleHeader))
	return b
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

func cutCommand(payload []byte) (command, rest []byte, ok bool) {
	length, n := binary.Uvarint(payload)
	if n <= 0 || length > uint64(len(payload)-n) {
		return nil, nil, false
	}
	end := n + int(length)
	return payload[n:end:end], payload[end:], true
}

// wellFormed reports whether batch can be taken apart without a surprise.
func wellFormed(batch []byte) bool {
	for len(batch) > 0 {
		b, rest, ok := cutBundle(batch)
		if !ok {
			return false
		}
		payload := b.payload()
		for range b.count() {
			if _, payload, ok = cutCommand(payload); !ok {
				return false
			}
		}
		if len(payload) != 0 {
			return false
		}
		batch = rest
	}
	return true
}
