package server

import (
	"context"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// Settle returns once this node knows the cluster's eras, on which ETags depend.
// On a restored node it first begins a new one, unless another founder has.
// Writes call it as needed. Call it at the start on a restored node, so that the
// era begins before any write through a node that joins.
func (s *Server) Settle(ctx context.Context) error {
	for !s.settled.Load() {
		if err := s.node.Read(ctx, func() {}); err != nil {
			return err
		}
		eras, err := s.fsm.Eras()
		if err != nil {
			return err
		}
		switch cluster := s.node.Status().Cluster; {
		case cluster == "": // the status may lag behind the read
		case s.restoredAt != nil && !eras.BegunBy(cluster):
			if _, err := s.node.Propose(ctx, eras.Begin(cluster, *s.restoredAt, time.Now()).Encode()); err != nil {
				return err
			}
		default:
			s.settled.Store(true)
		}
	}
	return nil
}

// settleFor holds back a write whose own ETag, or whose conditions, would
// otherwise be taken for those of a lost cluster.
func (s *Server) settleFor(ctx context.Context, c conditions) error {
	if s.restoredAt == nil && !c.match.hasTags() && !c.noneMatch.hasTags() {
		return nil
	}
	if err := s.Settle(ctx); err != nil {
		failure := s.unavailable(err)
		failure.Outcome = api.NotApplied
		return failure
	}
	return nil
}
