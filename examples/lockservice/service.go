package main

import (
	"context"
	"maps"
	"time"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/typed"
)

const (
	sweepEvery  = 100 * time.Millisecond
	callTimeout = 5 * time.Second
)

type service struct {
	node  *typed.Node[command, result]
	state *locks // only inside Read and ReadStale
}

func open(cfg rsm.Config) (*service, error) {
	state := newLocks()
	node, err := typed.Open(cfg, state, nil)
	if err != nil {
		return nil, err
	}
	s := &service{node: node, state: state}
	go s.expire()
	return s, nil
}

// expire ends the leases that have run out, while this node coordinates. It returns when the node stops.
//
// A TTL counts from when this node first saw the renewal, which is after the holder asked for it.
// So a lease may end late, but never early. Neither a stale view nor a second coordinator does harm,
// as the command names the renewal that it ends.
func (s *service) expire() {
	tick := time.NewTicker(sweepEvery)
	defer tick.Stop()
	deadlines := map[uint64]time.Time{} // by lease.Renewed
	for range tick.C {
		var held map[string]lease
		if s.node.ReadStale(func() { held = maps.Clone(s.state.held) }) != nil {
			return
		}
		status, now := s.node.Status(), time.Now()
		next := make(map[uint64]time.Time, len(held))
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		for name, l := range held {
			deadline, seen := deadlines[l.Renewed]
			if !seen {
				deadline = now.Add(l.TTL)
			}
			next[l.Renewed] = deadline // Followers keep time too, so a failover prolongs nothing.
			if status.Coordinator == status.ID && now.After(deadline) {
				// If this fails, the next sweep tries again.
				_, _ = s.node.Propose(ctx, command{Op: opExpire, Name: name, Renewed: l.Renewed})
			}
		}
		cancel()
		deadlines = next
	}
}
