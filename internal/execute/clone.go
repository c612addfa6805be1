package execute

import (
	"bytes"
	"slices"
)

// cloneAll replaces each slice with a copy, in at most one allocation. A copy has no spare
// capacity, so appending to it cannot reach its neighbour.
func (free *block) cloneAll(list [][]byte) {
	if len(list) == 1 && len(list[0]) > 0 {
		list[0] = slices.Clip(free.clone(list[0]))
		return
	}
	all := bytes.Join(list, nil)
	for i, b := range list {
		list[i], all = all[:len(b):len(b)], all[len(b):]
	}
}

// blockSize is also the most memory that a caller holds on to by keeping a small result.
const blockSize = 1 << 10

// block is the unused rest of an allocation that small copies share. No part of
// it is handed out twice.
type block []byte

// clone is bytes.Clone with fewer allocations.
func (free *block) clone(b []byte) []byte {
	if len(b) == 0 || len(b) > blockSize/4 {
		return bytes.Clone(b)
	}
	if len(b) > len(*free) {
		*free = make(block, blockSize)
	}
	n := copy(*free, b)
	b, *free = (*free)[:n:n], (*free)[n:]
	return b
}
