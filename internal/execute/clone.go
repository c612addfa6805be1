package execute

import (
	"bytes"

	"github.com/heardof/heardof/internal/codec"
)

// cloner makes copies with few allocations. A copy has no spare capacity, so appending to it cannot reach its neighbour.
type cloner struct{ slab codec.Slab }

// clone keeps a nil slice apart from an empty one.
func (c *cloner) clone(b []byte) []byte {
	if b == nil {
		return nil
	}
	return c.slab.Clone(b)
}

// cloneAll replaces each slice with a copy, in at most one allocation.
func (c *cloner) cloneAll(list [][]byte) {
	if len(list) == 1 && len(list[0]) > 0 {
		list[0] = c.slab.Clone(list[0])
		return
	}
	all := bytes.Join(list, nil)
	for i, b := range list {
		list[i], all = all[:len(b):len(b)], all[len(b):]
	}
}
