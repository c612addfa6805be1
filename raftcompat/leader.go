package raftcompat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// term is one spell of this node as the leader.
type term struct {
	fence uint64 // from Lead
	lost  <-chan struct{}
	// ctx ends a moment after lost is closed, or at Shutdown.
	ctx          context.Context
	transferring atomic.Bool
}

func (r *Raft) stopped() bool { return r.ctx.Err() != nil || r.node.Err() != nil }

// leading returns the present term, or raft's error for a node without one.
func (r *Raft) leading() (*term, error) {
	if r.stopped() {
		return nil, raft.ErrRaftShutdown
	}
	t := r.term.Load()
	if t == nil {
		return nil, raft.ErrNotLeader
	}
	select {
	case <-t.lost:
		return nil, raft.ErrNotLeader
	default:
		return t, nil
	}
}

// accepting is leading for calls that a leader refuses while it hands over.
func (r *Raft) accepting() (*term, error) {
	t, err := r.leading()
	if err == nil && t.transferring.Load() {
		return nil, raft.ErrLeadershipTransferInProgress
	}
	return t, err
}

// lead makes the Raft the leader whenever its node coordinates.
func (r *Raft) lead() {
	yielded := false
	for {
		fence, lost, err := r.node.Lead(r.ctx)
		if err == nil && !yielded {
			if yielded = true; r.yieldToRecruiter(lost) {
				continue
			}
		}
		if err == nil {
			err = r.serve(fence, lost)
		}
		// The node logs whatever lasts, as its Problem.
		if err != nil && !r.pause() {
			return
		}
	}
}

// serve returns when a term has ended, or with the reason why it could not begin.
func (r *Raft) serve(fence uint64, lost <-chan struct{}) error {
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	r.workers.Go(func() {
		defer cancel()
		select {
		case <-lost:
		case <-ctx.Done():
		}
	})
	t := &term{fence: fence, lost: lost, ctx: ctx}
	if err := r.syncConfiguration(t); err != nil {
		return err
	}
	// This log gives the term its number, and tells the followers that their leader takes calls.
	if err := r.submit(t, raft.Log{Type: raft.LogNoop, Data: []byte(r.id)}, 0).Error(); err != nil {
		return err
	}
	r.workers.Go(func() { r.keepConfiguration(t) })
	r.term.Store(t)
	r.announce(true)
	<-ctx.Done()
	r.term.Store(nil)
	r.announce(false)
	return nil
}

// announce keeps raft's rules: LeaderCh holds the latest change, and NotifyCh gets every
// one. No new term begins here until its receiver has taken the end of the last.
func (r *Raft) announce(leader bool) {
	offer(r.observers.wake, struct{}{})
	select {
	case <-r.leaderCh:
	default:
	}
	r.leaderCh <- leader
	if notify := r.conf.Load().NotifyCh; notify != nil {
		send(r.ctx, notify, leader)
	}
}

// send waits until v is taken or ctx ends. Even then it delivers v if there is room.
func send[T any](ctx context.Context, c chan<- T, v T) bool {
	select {
	case c <- v:
		return true
	case <-ctx.Done():
		return offer(c, v)
	}
}

func offer[T any](c chan<- T, v T) bool {
	select {
	case c <- v:
		return true
	default:
		return false
	}
}

// LeaderCh gives true when this node becomes the leader, and false when it ceases to be.
// A slow receiver sees only the latest change. Every call returns the same channel.
func (r *Raft) LeaderCh() <-chan bool { return r.leaderCh }

// VerifyLeader asks a quorum whether this node still leads. Unlike raft's, its future also
// waits until the FSM has applied all that had committed, so do not wait for it while holding
// a lock that the FSM takes.
func (r *Raft) VerifyLeader() raft.Future {
	t, err := r.leading()
	if err != nil {
		return settled{err}
	}
	return start(func(*future) error {
		// A later leader takes no call before its first log has committed, and the read sees that log.
		var fence uint64
		if err := r.node.Read(t.ctx, func() { fence = r.fsm.Fence() }); err != nil {
			return raft.ErrLeadershipLost
		}
		if fence != t.fence {
			return raft.ErrNotLeader
		}
		return nil
	})
}

// LeadershipTransfer hands over to the reachable voter that has applied the most.
func (r *Raft) LeadershipTransfer() raft.Future {
	var best rsm.Member
	for _, m := range r.node.Status().Members {
		if m.Role == rsm.Voter && m.Reachable && m.ID != string(r.id) && (best.ID == "" || m.Applied > best.Applied) {
			best = m
		}
	}
	return r.LeadershipTransferToServer(raft.ServerID(best.ID), "")
}

// LeadershipTransferToServer hands over to a voter. The node knows the address already.
func (r *Raft) LeadershipTransferToServer(id raft.ServerID, _ raft.ServerAddress) raft.Future {
	t, err := r.leading()
	switch {
	case err != nil:
		return settled{err}
	case id == "" || id == r.id:
		return settled{errors.New("there is no other voter to hand the leadership to")}
	case t.transferring.Swap(true):
		return settled{raft.ErrLeadershipTransferInProgress}
	}
	return start(func(*future) error {
		defer t.transferring.Store(false)
		return r.transfer(string(id), t.lost)
	})
}

// transfer returns nil once another node coordinates, and this one has lost its term.
func (r *Raft) transfer(to string, lost <-chan struct{}) error {
	ctx, cancel := context.WithTimeout(r.ctx, max(r.conf.Load().ElectionTimeout, r.patience()))
	defer cancel()
	err := r.node.TransferCoordinator(ctx, to)
	if err == nil {
		select {
		case <-lost:
			return nil
		case <-ctx.Done():
		}
	}
	if r.stopped() {
		return raft.ErrRaftShutdown
	}
	return fmt.Errorf("leadership transfer: %w", cmp.Or(err, ctx.Err()))
}
