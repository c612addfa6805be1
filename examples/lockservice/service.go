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
	go s.lead()
	return s, nil
}

// lead runs on every node, and ends leases on the one that has the term. It returns when the node stops.
func (s *service) lead() {
	for {
		if term, lost, err := s.node.Lead(context.Background()); err == nil {
			s.expire(term, lost)
			continue
		}
		// Lead is refused while a member runs the first release, and after Close.
		select {
		case <-s.node.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

// expire ends the leases that run out, until the term is lost.
//
// A TTL counts from when this leader first saw the renewal, which is after the holder asked for it.
// So a lease never ends early, and a failover starts its TTL anew: that gives a holder who could not
// reach the cluster meanwhile the time to renew. The term keeps a deposed leader from cutting that
// time short. The command also names the renewal that it ends, as another may be on its way.
func (s *service) expire(term uint64, lost <-chan struct{}) {
	tick := time.NewTicker(sweepEvery)
	defer tick.Stop()
	deadlines := map[uint64]time.Time{} // by lease.Renewed
	for {
		select {
		case <-lost:
			return
		case <-tick.C:
			deadlines = s.sweep(term, deadlines)
		}
	}
}

// sweep ends the leases that are past their deadlines, and returns the deadlines of all that it has seen.
func (s *service) sweep(term uint64, deadlines map[uint64]time.Time) map[uint64]time.Time {
	var held map[string]lease
	_ = s.node.ReadStale(func() { held = maps.Clone(s.state.held) }) // It fails only once the node has stopped.
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	now, next := time.Now(), make(map[uint64]time.Time, len(held))
	var last *typed.Pending[result]
	for name, l := range held {
		deadline, seen := deadlines[l.Renewed]
		if !seen {
			deadline = now.Add(l.TTL)
		}
		if next[l.Renewed] = deadline; now.After(deadline) {
			last = s.node.Submit(ctx, typed.Proposal[command]{Command: command{Op: opExpire, Name: name, Renewed: l.Renewed}, Term: term})
		}
	}
	if last != nil {
		_, _ = last.Wait(ctx) // They apply in order. If any has failed, the next sweep tries again.
	}
	return next
}
