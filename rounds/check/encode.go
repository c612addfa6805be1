package check

import (
	"encoding/binary"

	"github.com/heardof/heardof/rounds"
)

// encode returns the key of w, valid until the next call. Worlds with one key
// behave alike, once e.order has renumbered their processes: process i of the
// key is process e.order[i] of w.
func (e *explorer) encode(w world) []byte {
	return e.encodeAs(w, e.picks && w.round%e.steps != 0)
}

// encodeAs is encode, with the coordinators in the key only if inPhase.
func (e *explorer) encodeAs(w world, inPhase bool) []byte {
	e.sortMembers(w, inPhase)
	round := w.round
	if e.period > 0 {
		round %= e.period
	}
	key := e.key[:0]
	key = append(key, w.decidable)
	key = binary.AppendUvarint(key, round)
	key = binary.AppendUvarint(key, uint64(w.kernel))
	key = binary.AppendUvarint(key, uint64(w.good))
	for _, p := range e.order {
		m := &w.members[p]
		packed := uint64(m.id) * maxExhaustiveN
		if inPhase {
			packed += uint64(e.place[m.coordinator])
		}
		key = binary.AppendUvarint(key, packed<<2|bit(m.intact)<<1|bit(m.stalled))
	}
	e.key = key
	return key
}

func (e *explorer) decode(key string) world {
	rest := []byte(key[1:])
	next := func() uint64 {
		v, size := binary.Uvarint(rest)
		rest = rest[size:]
		return v
	}
	w := world{decidable: key[0], round: next(), kernel: rounds.Set(next()), good: int(next()), members: make([]member, e.n)}
	for p := range w.members {
		flagged := next()
		packed := flagged >> 2
		w.members[p] = member{
			local: e.byID[packed/maxExhaustiveN], coordinator: rounds.Process(packed % maxExhaustiveN),
			intact: flagged&2 != 0, stalled: flagged&1 != 0,
		}
	}
	return w
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}
