package store

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/rsm"
)

// ErrStandby says that the node waits to be added. Its calls would wait too, and a stale read would find no keys.
var ErrStandby = errors.New("the node is a standby that no cluster has added yet")

// Shard is one replicated map.
type Shard struct {
	Number int
	// Node is nil if the node was removed from the shard before this start.
	Node *rsm.Node
	FSM  *kv.FSM

	// eraAfter, unless nil, says that the cluster needs an era of ETags of its own, and gives the index that it follows.
	eraAfter func() uint64
	cluster  atomic.Pointer[string] // set once Settle has succeeded
	placed   atomic.Bool            // the node has been ready, and so is no standby
}

// Err says why the shard has stopped on this node, or is nil.
func (s *Shard) Err() error {
	if s.Node == nil {
		return rsm.ErrRemoved
	}
	return s.Node.Err()
}

// absence says why the node has no place in the shard, or is nil.
func (s *Shard) absence() error {
	if s.Node == nil {
		return rsm.ErrRemoved
	}
	if s.placed.Load() {
		return nil
	}
	st := s.Node.Status()
	if st.Ready {
		s.placed.Store(true)
	}
	if st.Standby {
		return ErrStandby
	}
	return nil
}

// MustSettle reports whether every write has to wait for Settle.
func (s *Shard) MustSettle() bool { return s.eraAfter != nil }

// Settle returns the ID of the shard's cluster, once this node knows the eras, on which ETags
// depend. If the cluster needs an era of its own, it first begins one, unless another node has.
func (s *Shard) Settle(ctx context.Context) (cluster string, err error) {
	for s.cluster.Load() == nil {
		if err := s.Node.Read(ctx, func() {}); err != nil {
			return "", err
		}
		eras, err := s.FSM.Eras()
		if err != nil {
			return "", err
		}
		switch cluster := s.Node.Status().Cluster; {
		case cluster == "": // the status may lag behind the read
		case s.MustSettle() && !eras.BegunBy(cluster):
			if _, err := s.Node.Propose(ctx, eras.Begin(cluster, s.eraAfter(), time.Now()).Encode()); err != nil {
				return "", err
			}
		default:
			s.cluster.Store(&cluster)
		}
	}
	return *s.cluster.Load(), nil
}

// BeginTerm fences the writes of earlier terms in one shard of a host. It fails with [rsm.ErrFenced] if a later one has begun.
func (s *Shard) BeginTerm(ctx context.Context, term uint64) error {
	cluster, err := s.Settle(ctx)
	if err != nil {
		return err
	}
	var latest uint64
	look := func() { latest = s.FSM.Term(cluster) }
	if err = s.Node.ReadStale(look); err == nil && latest < term {
		if _, err = s.Node.Propose(ctx, kv.Command{Op: kv.BeginTerm, Term: &kv.Term{Cluster: cluster, Number: term}}.Encode()); err == nil {
			err = s.Node.ReadStale(look)
		}
	}
	if err == nil && latest != term {
		return rsm.ErrFenced
	}
	return err
}
