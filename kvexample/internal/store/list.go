package store

import (
	"cmp"

	"github.com/google/btree"
)

// cursor has the next keys of one shard.
type cursor struct {
	shard *Shard
	keys  []string
	more  bool // the shard may have further ones
}

// List returns, in order, up to limit keys that have the prefix and sort after after. It calls
// read once for each shard, to wait until that is as up to date as the caller needs.
//
// It takes little more than its share of a page from each shard, and goes back for more
// where that runs out. So a page costs its length plus the number of shards.
func (s *Store) List(prefix, after string, limit int, read func(*Shard, func()) error) ([]string, error) {
	shards, err := s.Serving()
	if err != nil {
		return nil, err
	}
	share, cursors := min(limit, 2*limit/len(shards)+2), make([]cursor, len(shards))
	fill := func(shard *Shard, after string) {
		keys := shard.FSM.List(prefix, after, share)
		cursors[shard.Number] = cursor{shard, keys, len(keys) == share}
	}
	errs := Each(shards, func(shard *Shard) error { return s.Blame(shard, read(shard, func() { fill(shard, after) })) })
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	byNextKey := btree.NewG(8, func(a, b *cursor) bool { return a.keys[0] < b.keys[0] })
	queue := func(c *cursor) {
		if len(c.keys) > 0 {
			byNextKey.ReplaceOrInsert(c)
		}
	}
	for i := range cursors {
		queue(&cursors[i])
	}
	keys := []string{}
	for len(keys) < limit && byNextKey.Len() > 0 {
		c, _ := byNextKey.DeleteMin()
		key := c.keys[0]
		keys, c.keys = append(keys, key), c.keys[1:]
		if len(c.keys) == 0 && c.more && len(keys) < limit {
			// The state only moves forward, so it is still new enough.
			if err := c.shard.Node.ReadStale(func() { fill(c.shard, key) }); err != nil {
				return nil, s.Blame(c.shard, err)
			}
		}
		queue(c)
	}
	return keys, nil
}
