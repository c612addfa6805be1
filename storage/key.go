package storage

import (
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// kind is the first byte of a stored key.
type kind byte

const (
	formatKind kind = iota
	headKind
	marksKind
	identityKind
	promiseKind
	snapshotKind
	voteKind
	decisionKind
	// batchKind is stored as decisionKind, and told apart by the key's length.
	// That keeps a slot's records together, so the log grows in one place.
	batchKind
)

const (
	slotKeySize  = 1 + 8
	batchKeySize = slotKeySize + len(rounds.Value{})
)

// key names a record, in the journal and in the database alike.
type key struct {
	kind  kind
	slot  uint64       // from voteKind on
	value rounds.Value // of a batch
}

func (k key) append(dst []byte) []byte {
	dst = append(dst, byte(min(k.kind, decisionKind)))
	if k.kind >= voteKind {
		dst = binary.BigEndian.AppendUint64(dst, k.slot)
	}
	if k.kind == batchKind {
		dst = append(dst, k.value[:]...)
	}
	return dst
}

func (k key) bytes() []byte { return k.append(make([]byte, 0, batchKeySize)) }

func parseKey(name []byte) (key, error) {
	switch {
	case len(name) == 1 && kind(name[0]) < voteKind:
		return key{kind: kind(name[0])}, nil
	case len(name) == slotKeySize && (kind(name[0]) == voteKind || kind(name[0]) == decisionKind):
		return key{kind: kind(name[0]), slot: binary.BigEndian.Uint64(name[1:])}, nil
	case len(name) == batchKeySize && kind(name[0]) == decisionKind:
		return key{batchKind, binary.BigEndian.Uint64(name[1:]), rounds.Value(name[slotKeySize:])}, nil
	}
	return key{}, fmt.Errorf("%w: %x is not a key", ErrDamaged, name)
}

// compare orders keys as their bytes are ordered.
func (k key) compare(other key) int {
	if c := cmp.Or(cmp.Compare(min(k.kind, decisionKind), min(other.kind, decisionKind)), cmp.Compare(k.slot, other.slot), cmp.Compare(k.kind, other.kind)); c != 0 {
		return c
	}
	return k.value.Compare(other.value)
}

func (k key) String() string {
	name := [...]string{"format", "head", "marks", "identity", "promise", "snapshot", "vote", "decision", "batch"}[k.kind]
	if k.kind < voteKind {
		return "the " + name + " record"
	}
	return fmt.Sprintf("the %s of slot %d", name, k.slot)
}
