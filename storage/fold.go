package storage

import (
	"bytes"
	"maps"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/codec"
)

// A fold trims twice as many bytes of compacted records as it adds, and a
// little more, so trimming keeps up with writes and no fold takes long.
const (
	trimExtraBytes = 256 << 10
	trimMaxRecords = 1 << 15
)

// fold commits c, after which the database holds all writes up to sequence.
func (d *database) fold(c changes, sequence, journaled uint64) error {
	return d.transact(true, func(tx *bbolt.Tx) error {
		v, err := newView(tx)
		if err != nil {
			return err
		}
		v.changes = c
		v.head.Sequence, v.head.Journaled = sequence, max(v.head.Journaled, journaled)
		return v.store()
	})
}

// store moves the view's changes into its tree, and writes its head.
func (v *view) store() error {
	m, err := v.marks()
	if err != nil {
		return err
	}
	sums, retired, err := v.live(m)
	if err != nil {
		return err
	}
	keys, size := make([]key, 0, len(v.changes)), v.packedSize
	for k, stored := range v.changes {
		if v.keeps(m, k) {
			keys, size = append(keys, k), size+entryOverhead+len(stored)
		}
	}
	v.tree.FillPercent = 0.95 // it grows at the end
	left, err := v.tree.trim(m, 2*size+trimExtraBytes)
	if err != nil {
		return err
	}
	v.untrimmed = left <= 0
	for _, k := range retired {
		if v.keeps(m, k) {
			continue
		}
		if err := v.tree.remove(k.bytes()); err != nil {
			return err
		}
	}
	slices.SortFunc(keys, key.compare)
	var name []byte
	for _, k := range keys {
		name = k.append(name[:0])
		if err := v.tree.put(name, v.changes[k]); err != nil {
			return err
		}
	}
	v.head.Live = nil
	for _, k := range slices.SortedFunc(maps.Keys(sums), key.compare) {
		v.head.Live = append(v.head.Live, listed{k.bytes(), sums[k]})
	}
	name = key{kind: headKind}.bytes()
	return v.tree.put(name, v.owner.claim(seal(nil, name, codec.Append(nil, &v.head))))
}

// keeps reports whether the record under k is still needed.
func (v *view) keeps(m marks, k key) bool {
	switch {
	case m.isLive(k):
		return true
	case k.kind == voteKind || k.slot <= m.Compacted:
		return false
	case k.kind == decisionKind:
		return true
	}
	// While a decision is damaged, any of the slot's batches may be the one.
	decided, err := v.decision(k.slot)
	return err != nil || decided == k.value
}

// trim removes the oldest compacted records, up to about budget bytes. It returns what is left
// of budget, which is positive only if none remain. It reads no record's contents, so damage does not stop it.
func (t tree) trim(m marks, budget int) (int, error) {
	// Deleting under a cursor can skip keys, so they are collected first.
	var plain, nested [][]byte
	c, limit := t.Cursor(), key{kind: decisionKind, slot: m.Compacted + 1}.bytes()
	for name, stored := c.Seek([]byte{byte(decisionKind)}); name != nil && bytes.Compare(name, limit) < 0; name, stored = c.Next() {
		if stored != nil {
			plain = append(plain, name)
		} else {
			nested, stored = append(nested, name), t.getNested(name)
		}
		if budget -= entryOverhead + len(stored); budget <= 0 || len(plain)+len(nested) == trimMaxRecords {
			budget = 0
			break
		}
	}
	for _, name := range plain {
		if err := t.Delete(name); err != nil {
			return 0, err
		}
	}
	for _, name := range nested {
		if err := t.DeleteBucket(name); err != nil {
			return 0, err
		}
	}
	return budget, nil
}
