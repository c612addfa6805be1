// Package store opens the example's replicated state: one shard on a lone node, or many on a host.
package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/rsm"
)

// Store is one node's part of a cluster. It is safe for concurrent use.
type Store struct {
	// Host is nil unless the store is sharded.
	Host *rsm.Host
	// Roll is the group that lists the cluster's members. On a host it holds no keys; see [OpenSharded].
	// Otherwise it is the node of the only shard.
	Roll *rsm.Node

	count  int
	shards atomic.Pointer[[]*Shard] // nil until they are open
	ctx    context.Context          // ends when the store has stopped, with the cause
	stop   context.CancelCauseFunc
}

// Open starts a store that is not sharded. Restored says that the directory comes from a backup,
// and that the cluster may not have begun an era of ETags yet.
func Open(cfg rsm.Config, restored bool) (*Store, error) {
	fsm := kv.New() // a witness gets one too, so that it can be made a full member
	node, err := rsm.Open(cfg, fsm)
	if err != nil {
		return nil, err
	}
	s := Of(node, fsm)
	if applied := node.Status().Applied; restored {
		(*s.shards.Load())[0].eraAfter = func() uint64 { return applied }
	}
	return s, nil
}

// Of returns the store of a lone node that was opened with fsm.
func Of(node *rsm.Node, fsm *kv.FSM) *Store {
	s := &Store{Roll: node, count: 1}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.shards.Store(&[]*Shard{{Node: node, FSM: fsm}})
	go func() {
		<-node.Done()
		s.stop(node.Err())
	}()
	return s
}

// Sharded reports whether the store runs on a host, even if with one shard.
func (s *Store) Sharded() bool { return s.Host != nil }

// Count returns the number of shards.
func (s *Store) Count() int { return s.count }

// Shards returns all shards in order, or why they are not open yet.
func (s *Store) Shards() ([]*Shard, error) {
	if shards := s.shards.Load(); shards != nil {
		return *shards, nil
	}
	if err := s.agreement(s.Roll.Status()); err != nil {
		return nil, err
	}
	return nil, errors.New("the node is opening its shards")
}

// ShardOf returns a key's shard, or why that serves no requests here.
func (s *Store) ShardOf(key string) (*Shard, error) {
	shards, err := s.Shards()
	if err != nil {
		return nil, err
	}
	shard := shards[api.ShardOf(key, s.count)]
	return shard, s.Blame(shard, shard.absence())
}

// Serving is Shards, but fails if any of them serves no requests here.
func (s *Store) Serving() ([]*Shard, error) {
	shards, err := s.Shards()
	for _, shard := range shards {
		if err := shard.absence(); err != nil {
			return nil, s.Blame(shard, err)
		}
	}
	return shards, err
}

// Blame adds a shard's number to an error, if the store is sharded.
func (s *Store) Blame(shard *Shard, err error) error {
	if err == nil || !s.Sharded() {
		return err
	}
	return fmt.Errorf("shard %d: %w", shard.Number, err)
}

// Position folds a shard and an index in its log into one number. With one shard, that is the index.
func (s *Store) Position(shard *Shard, index uint64) uint64 {
	return index*uint64(s.count) + uint64(shard.Number)
}

// Index undoes Position. It fails for a position in another shard.
func (s *Store) Index(shard *Shard, position uint64) (index uint64, ok bool) {
	return position / uint64(s.count), position%uint64(s.count) == uint64(shard.Number)
}

// Done returns a channel that is closed once the store has stopped. One shard of a host that stops does not stop it.
func (s *Store) Done() <-chan struct{} { return s.ctx.Done() }

// Err says why the store has stopped.
func (s *Store) Err() error { return context.Cause(s.ctx) }

// Close hands over what this node coordinates, and lets go of the port and the directory.
func (s *Store) Close() error {
	if s.Sharded() {
		return s.Host.Close()
	}
	return s.Roll.Close()
}

// atOnce bounds the shards that one request works on at a time.
const atOnce = 128

// Each calls do for all shards, many at a time, and returns the error of each.
func Each(shards []*Shard, do func(*Shard) error) []error {
	errs := make([]error, len(shards))
	var next atomic.Int64
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(shards)); i = next.Add(1) - 1 {
			errs[i] = do(shards[i])
		}
	}
	var workers sync.WaitGroup
	for range min(len(shards), atOnce) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
	return errs
}
