package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// keysInUse is how many idempotency keys clients choose from.
const keysInUse = 16

// keyWindow is what every replica should remember of the idempotency keys.
type keyWindow struct {
	size    int
	firsts  []uint64 // the index at which each key was first used, oldest first
	evicted int
}

// firstWith returns the index of the command that a later one with this key repeats, or zero
// if the key is none, new or expired.
func (h *history) firstWith(key log.Key) uint64 {
	if i := slices.IndexFunc(h.keys.firsts, func(first uint64) bool { return h.commands[first-1].key == key }); i >= 0 {
		return h.keys.firsts[i]
	}
	return 0
}

// enterKey remembers that the command at index is the first with its key, and returns index.
func (h *history) enterKey(key log.Key, index uint64) uint64 {
	if key == (log.Key{}) {
		return index
	}
	k := &h.keys
	if k.firsts = append(k.firsts, index); len(k.firsts) > k.size {
		h.commands[k.firsts[0]-1].expiredAt = index
		k.firsts = k.firsts[1:]
		k.evicted++
	}
	return index
}
