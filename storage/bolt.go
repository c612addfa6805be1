package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// The layout. Decisions and batches share a bucket so that a commit dirties one
// path through one tree.
var (
	metaBucket  = []byte("meta")  // the four keys below
	votesBucket = []byte("votes") // slot → record
	logBucket   = []byte("log")   // slot → decided value; slot, value → batch

	formatKey   = []byte("format")
	identityKey = []byte("identity")
	promiseKey  = []byte("promise")
	snapshotKey = []byte("snapshot")
	marksKey    = []byte("marks")
	nestedKey   = []byte("batch")
)

// nestAbove is the size beyond which a batch gets a bucket of its own. bbolt
// never splits a leaf of a few keys, so each append would otherwise rewrite the
// large batches next to it.
const nestAbove = 2048

// Bolt is the durable Store: one bbolt file, one transaction for each Write.
type Bolt struct {
	snapshotFiles
	path    string
	lock    *flock.Flock
	db      *bbolt.DB
	scratch []byte // holds one transaction's values until it commits
	failed  error
}

// guard names the file in f's error. It also turns into errors the panics and
// memory faults with which bbolt meets a damaged page.
func (b *Bolt) guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, p)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", b.path, err)
		}
	}()
	return f()
}

// Close implements [Store].
func (b *Bolt) Close() error {
	var err error
	if b.db != nil {
		err = b.db.Close()
	}
	return errors.Join(err, b.lock.Unlock())
}

// Load implements [Store].
func (b *Bolt) Load() (st log.Stored, err error) {
	err = b.view(func(tx *bbolt.Tx) error {
		var m marks
		err := errors.Join(getMeta(tx, identityKey, &st.Identity), getMeta(tx, promiseKey, &st.Promise), getMeta(tx, snapshotKey, &st.Snapshot), getMeta(tx, marksKey, &m))
		if err != nil {
			return err
		}
		st.Writes, st.Decided, st.Retired, st.Compacted = m.Writes, m.Decided, m.Retired, m.Compacted
		if st.Votes, err = readVotes(tx.Bucket(votesBucket)); err != nil {
			return err
		}
		st.Batches, err = readBatches(tx.Bucket(logBucket), m.Retired+1)
		return err
	})
	return st, err
}

// Decisions implements [Store].
func (b *Bolt) Decisions(from uint64, slots, bytes int) (batches []log.Batch, err error) {
	err = b.view(func(tx *bbolt.Tx) error {
		var m marks
		if err := getMeta(tx, marksKey, &m); err != nil {
			return err
		}
		entries := tx.Bucket(logBucket)
		batches, err = collect(m, from, slots, bytes, func(slot uint64) (log.Batch, error) {
			v, err := readDecision(entries, slot)
			if err != nil || v == (rounds.Value{}) {
				return log.Batch{Slot: slot}, err
			}
			return readBatch(entries, batchKey(slot, v))
		})
		return err
	})
	return batches, err
}

func (b *Bolt) view(f func(*bbolt.Tx) error) error {
	return b.guard(func() error { return b.db.View(f) })
}

func getMeta[T any](tx *bbolt.Tx, key []byte, into *T) error {
	contents, err := unseal(key, tx.Bucket(metaBucket).Get(key))
	if err == nil {
		*into, err = codec.Decode[T](contents)
	}
	if err != nil {
		return fmt.Errorf("the %s record: %w", key, err)
	}
	return nil
}

func readVotes(votes *bbolt.Bucket) ([]log.Vote, error) {
	var all []log.Vote
	err := votes.ForEach(func(key, stored []byte) error {
		contents, err := unseal(key, stored)
		if err != nil {
			return fmt.Errorf("the vote under key %x: %w", key, err)
		}
		all = append(all, log.Vote{Slot: binary.BigEndian.Uint64(key), Record: bytes.Clone(contents)})
		return nil
	})
	return all, err
}

func readBatches(entries *bbolt.Bucket, from uint64) ([]log.Batch, error) {
	var all []log.Batch
	c := entries.Cursor()
	for key, _ := c.Seek(slotKey(from)); key != nil; key, _ = c.Next() {
		if len(key) == batchKeySize {
			batch, err := readBatch(entries, key)
			if err != nil {
				return nil, err
			}
			all = append(all, batch)
		}
	}
	return all, nil
}

func readBatch(entries *bbolt.Bucket, key []byte) (log.Batch, error) {
	batch := log.Batch{Slot: binary.BigEndian.Uint64(key), Value: rounds.Value(key[slotKeySize:])}
	stored := entries.Get(key)
	if nested := entries.Bucket(key); nested != nil {
		stored = nested.Get(nestedKey)
	}
	contents, err := unseal(key, stored)
	if err != nil {
		return batch, fmt.Errorf("the batch of slot %d: %w", batch.Slot, err)
	}
	batch.Data = bytes.Clone(contents)
	return batch, nil
}

func readDecision(entries *bbolt.Bucket, slot uint64) (rounds.Value, error) {
	key := slotKey(slot)
	contents, err := unseal(key, entries.Get(key))
	if err != nil {
		return rounds.Value{}, fmt.Errorf("the decision of slot %d: %w", slot, err)
	}
	return rounds.Value(contents), nil
}
