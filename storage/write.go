package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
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
	var old marks
	if err := getMeta(tx, marksKey, &old); err != nil {
		return err
	}
	m, err := old.after(w)
	if err != nil {
		return err
	}
	err = errors.Join(putMeta(tx, identityKey, w.Identity), putMeta(tx, promiseKey, w.Promise), putMeta(tx, snapshotKey, w.Snapshot), putMeta(tx, marksKey, &m))
	votes, entries := tx.Bucket(votesBucket), tx.Bucket(logBucket)
	entries.FillPercent = 0.95 // it grows at the end
	for _, batch := range w.Batches {
		err = errors.Join(err, b.putBatch(entries, batch))
	}
	for _, v := range w.Votes {
		key := slotKey(v.Slot)
		err = errors.Join(err, votes.Put(key, b.sealed(key, v.Record)))
	}
	for _, d := range w.Decisions {
		key := slotKey(d.Slot)
		err = errors.Join(err, entries.Put(key, b.sealed(key, d.Value[:])))
	}
	for slot := max(old.Retired, m.Compacted) + 1; slot <= m.Retired; slot++ {
		err = errors.Join(err, dropLosers(entries, slot))
	}
	return errors.Join(err, dropThrough(votes, m.Retired), dropThrough(entries, m.Compacted))
}

func dropThrough(bucket *bbolt.Bucket, slot uint64) error {
	var keys [][]byte
	c := bucket.Cursor()
	for key, _ := c.First(); key != nil && binary.BigEndian.Uint64(key) <= slot; key, _ = c.Next() {
		keys = append(keys, bytes.Clone(key))
	}
	return drop(bucket, keys)
}

func (b *Bolt) sealed(key, contents []byte) []byte {
	start := len(b.scratch)
	b.scratch = seal(b.scratch, key, contents)
	return b.scratch[start:]
}

func putMeta[T any](tx *bbolt.Tx, key []byte, v *T) error {
	if v == nil {
		return nil
	}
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
	return drop(entries, losers)
}

func drop(entries *bbolt.Bucket, keys [][]byte) error {
	for _, key := range keys {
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
