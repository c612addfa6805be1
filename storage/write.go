package storage

import (
	"bytes"
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// maxScratch is the largest buffer kept from one write for the next.
const maxScratch = 8 << 20

// Write implements [Store].
func (b *Bolt) Write(w *log.Write) error {
	if b.failed != nil {
		return fmt.Errorf("an earlier write failed: %w", b.failed)
	}
	b.failed = b.guard(func() error {
		return b.db.Update(func(tx *bbolt.Tx) error { return b.apply(tx, w) })
	})
	if b.scratch = b.scratch[:0]; cap(b.scratch) > maxScratch {
		b.scratch = nil
	}
	return b.failed
}

func (b *Bolt) apply(tx *bbolt.Tx, w *log.Write) error {
	if w.Identity != nil {
		if err := putMeta(tx, identityKey, w.Identity); err != nil {
			return err
		}
	}
	if w.Promise != nil {
		if err := putMeta(tx, promiseKey, w.Promise); err != nil {
			return err
		}
	}
	votes, entries := tx.Bucket(votesBucket), tx.Bucket(logBucket)
	entries.FillPercent = 0.95 // it grows at the end
	for _, batch := range w.Batches {
		if err := b.putBatch(entries, batch); err != nil {
			return err
		}
	}
	for _, v := range w.Votes {
		key := slotKey(v.Slot)
		if err := votes.Put(key, b.sealed(key, v.Record)); err != nil {
			return err
		}
	}
	return b.advance(tx, w)
}

// advance stores decisions and retires slots.
func (b *Bolt) advance(tx *bbolt.Tx, w *log.Write) error {
	if len(w.Decisions) == 0 && w.Retired == 0 {
		return nil
	}
	var m marks
	if err := getMeta(tx, marksKey, &m); err != nil {
		return err
	}
	if err := checkOrder(w, m.Decided); err != nil {
		return err
	}
	votes, entries := tx.Bucket(votesBucket), tx.Bucket(logBucket)
	for _, d := range w.Decisions {
		key := slotKey(d.Slot)
		if err := entries.Put(key, b.sealed(key, d.Value[:])); err != nil {
			return err
		}
		m.Decided = d.Slot
	}
	for ; m.Retired < w.Retired; m.Retired++ {
		if err := votes.Delete(slotKey(m.Retired + 1)); err != nil {
			return err
		}
		if err := dropLosers(entries, m.Retired+1); err != nil {
			return err
		}
	}
	return putMeta(tx, marksKey, &m)
}

func (b *Bolt) sealed(key, contents []byte) []byte {
	start := len(b.scratch)
	b.scratch = seal(b.scratch, key, contents)
	return b.scratch[start:]
}

func putMeta[T any](tx *bbolt.Tx, key []byte, v *T) error {
	return tx.Bucket(metaBucket).Put(key, seal(nil, key, codec.Append(nil, v)))
}

func (b *Bolt) putBatch(entries *bbolt.Bucket, batch log.Batch) error {
	key := batchKey(batch.Slot, batch.Value)
	stored := b.sealed(key, batch.Data)
	if len(batch.Data) <= nestAbove {
		return entries.Put(key, stored)
	}
	nested, err := entries.CreateBucketIfNotExists(key)
	if err != nil {
		return err
	}
	return nested.Put(nestedKey, stored)
}

// dropLosers deletes a slot's batches other than the decided one.
func dropLosers(entries *bbolt.Bucket, slot uint64) error {
	decided, err := readDecision(entries, slot)
	if err != nil {
		return err
	}
	// Deleting under a cursor can skip keys, so collect them first.
	var losers [][]byte
	prefix, c := slotKey(slot), entries.Cursor()
	for key, _ := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = c.Next() {
		if len(key) == batchKeySize && !bytes.Equal(key[slotKeySize:], decided[:]) {
			losers = append(losers, bytes.Clone(key))
		}
	}
	for _, key := range losers {
		remove := entries.Delete
		if entries.Bucket(key) != nil {
			remove = entries.DeleteBucket
		}
		if err := remove(key); err != nil {
			return err
		}
	}
	return nil
}
