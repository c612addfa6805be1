package main

import (
	"context"
	"encoding/binary"
	"errors"
	"path/filepath"
	"strconv"
	"sync"

	"go.etcd.io/bbolt"
)

const bareName = "bbolt-alone"

// bare is the limit that bbolt sets: a loop with no protocol and no network. It
// gathers all waiting commands into one batch, writes that to three databases
// at once, and waits for two.
type bare struct {
	mu      sync.Mutex
	open    *bareBatch
	wake    chan struct{}
	queues  [3]chan *bareBatch
	dbs     []*bbolt.DB
	running sync.WaitGroup
}

type bareBatch struct {
	key, data []byte
	written   chan error
	done      chan struct{}
	err       error
}

func startBare(dir string) (system, error) {
	b := &bare{wake: make(chan struct{}, 1)}
	for i := range b.queues {
		db, err := bbolt.Open(filepath.Join(dir, strconv.Itoa(i)), 0o600,
			&bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30})
		if err != nil {
			return nil, err
		}
		b.dbs, b.queues[i] = append(b.dbs, db), make(chan *bareBatch, 64)
	}
	for i, db := range b.dbs {
		b.running.Go(func() { writeBatches(db, b.queues[i]) })
	}
	b.running.Go(b.loop)
	return b, nil
}

func (b *bare) commit(_ context.Context, cmd []byte) error {
	b.mu.Lock()
	if b.open == nil {
		b.open = &bareBatch{written: make(chan error, len(b.queues)), done: make(chan struct{})}
		b.wake <- struct{}{}
	}
	batch := b.open
	batch.data = append(batch.data, cmd...)
	b.mu.Unlock()
	<-batch.done
	return batch.err
}

func (b *bare) loop() {
	var slot uint64
	for range b.wake {
		b.mu.Lock()
		batch := b.open
		b.open = nil
		b.mu.Unlock()
		slot++
		batch.key = binary.BigEndian.AppendUint64(nil, slot)
		for _, q := range b.queues {
			q <- batch
		}
		batch.err = errors.Join(<-batch.written, <-batch.written)
		close(batch.done)
	}
	for _, q := range b.queues {
		close(q)
	}
}

// writeBatches lets a database that has fallen behind catch up in one commit.
func writeBatches(db *bbolt.DB, queue chan *bareBatch) {
	for first := range queue {
		group := []*bareBatch{first}
		for range len(queue) {
			group = append(group, <-queue)
		}
		err := db.Update(func(tx *bbolt.Tx) error {
			log, err := tx.CreateBucketIfNotExists([]byte("log"))
			for _, batch := range group {
				if err == nil {
					err = putBatch(log, batch)
				}
			}
			return err
		})
		for _, batch := range group {
			batch.written <- err
		}
	}
}

// putBatch gives a large batch a bucket of its own, which spares bbolt from
// rewriting its neighbours.
func putBatch(log *bbolt.Bucket, batch *bareBatch) (err error) {
	log.FillPercent = 0.95
	if len(batch.data) > 2048 {
		if log, err = log.CreateBucket(batch.key); err != nil {
			return err
		}
	}
	return log.Put(batch.key, batch.data)
}

func (b *bare) nodes() int { return len(b.queues) }

func (b *bare) close() (err error) {
	close(b.wake)
	b.running.Wait()
	for _, db := range b.dbs {
		err = errors.Join(err, db.Close())
	}
	return err
}
