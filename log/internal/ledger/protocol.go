package ledger

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log/internal/wire"
)

// Raise moves the cluster to a later version of the protocol. Package release says when.
//
// It is stored by field position: only add fields, at the end.
type Raise struct {
	Protocol uint16
	// Epoch had the members that were found to know that version. In any other, the raise does nothing.
	Epoch uint64
}

// PackRaise returns a bundle that proposes a raise.
func PackRaise(id ID, r Raise) Packed {
	return withHeader(codec.Append(make([]byte, bundleHeader), &r), id, kindRaise, 0)
}

// raise returns the raise that b proposes, if it is to a version that this release knows.
func (b Packed) raise() (Raise, bool) {
	r, ok := payloadOf[Raise](b, kindRaise)
	return r, ok && r.Protocol <= wire.Protocol
}

// Protocol returns the version that the cluster runs.
func (l *Ledger) Protocol() uint16 { return max(l.state.Protocol, 1) }

func (s *state) raise(r Raise) {
	if r.Epoch == s.Latest.Epoch {
		s.Protocol = max(s.Protocol, r.Protocol)
	}
}

// An encoded ledger of version 2 or later begins with this byte and its version. No msgpack
// value begins so. An earlier release therefore fails on such a snapshot, where it would
// otherwise skip the fields that it does not know and pass on a ledger without them.
const versionMark = 0xc1

func encode(s *state) []byte {
	if s.Protocol < 2 {
		return codec.Append(nil, s)
	}
	return codec.Append([]byte{versionMark, byte(s.Protocol)}, s)
}

func decode(encoded []byte) (state, error) {
	switch {
	case len(encoded) == 0 || encoded[0] != versionMark:
	case len(encoded) == 1:
		return state{}, errors.New("its version is cut off")
	case encoded[1] > wire.Protocol:
		return state{}, fmt.Errorf("it has protocol version %d, and this release knows up to %d", encoded[1], wire.Protocol)
	default:
		encoded = encoded[2:]
	}
	return codec.Decode[state](encoded)
}

// Later reports whether a batch has a bundle that protocol version 1 lacks.
func Later(batch []byte) bool {
	for b := range Bundles(batch) {
		if b.kind() > kindChange {
			return true
		}
	}
	return false
}
