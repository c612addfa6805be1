package ledger

import (
	"encoding/binary"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
)

// Bundles can be decided in any order, as one may be lost on its way or lose its slot. So an
// ordered bundle names the one before it, and the ledger passes it over until that has
// committed. Its payload is that sequence in 8 bytes, or zero, and then its commands, each
// after a uvarint with its term.
const afterBytes = 8

// PackOrdered copies commands into a bundle that commits only after an earlier one of its start.
func PackOrdered(id ID, after uint64, commands []Command) Packed {
	b := binary.BigEndian.AppendUint64(make([]byte, bundleHeader, bundleHeader+afterBytes+room(commands)), after)
	for i := range commands {
		b = appendCommand(binary.AppendUvarint(b, commands[i].Term), &commands[i])
	}
	return withHeader(b, id, kindOrdered, len(commands))
}

// Ordered reports whether b is from [PackOrdered].
func (b Packed) Ordered() bool { return b.kind() == kindOrdered }

func (b Packed) after() uint64 { return binary.BigEndian.Uint64(b.payload()) }

// inTurn reports whether an admitted bundle may commit now.
func (s *state) inTurn(b Packed) bool {
	if !b.Ordered() {
		return true
	}
	id := b.ID()
	return !find(s.Sessions, id.Origin).at(id.Session).open(b.after()) && !s.superseded(id.Origin)
}

// superseded reports whether another directory has just taken a member's place. That may be the
// same running node after a repair, whose earlier commands must not follow its later ones.
func (s *state) superseded(origin members.Incarnation) bool {
	return slices.ContainsFunc(s.Prior.Places, func(p members.Place) bool {
		return p.Member.Incarnation == origin && members.HasID(s.Latest, p.Member.ID) && !members.Has(s.Latest, p.Member)
	})
}
