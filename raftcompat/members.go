package raftcompat

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// AddVoter adds a server, gives a non-voter its vote, or records a voter's new address.
//
// Unlike in raft, the server must be running: its future waits until the server has caught
// up, and fails with [rsm.ErrRefused] if nothing answers for 20 failure timeouts. A server that
// was removed can be added again while it runs. It then starts over from the leader's snapshot.
//
// A prevIndex other than zero must be the Index of the last change. The timeout, unless zero,
// bounds only the wait for earlier changes.
func (r *Raft) AddVoter(id raft.ServerID, address raft.ServerAddress, prevIndex uint64, timeout time.Duration) raft.IndexFuture {
	return r.change(id, prevIndex, timeout, func(*raft.Server) *raft.Server {
		return &raft.Server{ID: id, Address: address, Suffrage: raft.Voter}
	})
}

// AddNonvoter is [Raft.AddVoter] for a server that is to have no vote. A voter keeps its vote.
func (r *Raft) AddNonvoter(id raft.ServerID, address raft.ServerAddress, prevIndex uint64, timeout time.Duration) raft.IndexFuture {
	return r.change(id, prevIndex, timeout, func(old *raft.Server) *raft.Server {
		if old != nil {
			return &raft.Server{ID: id, Address: address, Suffrage: old.Suffrage}
		}
		return &raft.Server{ID: id, Address: address, Suffrage: raft.Nonvoter}
	})
}

// DemoteVoter takes a server's vote, if it has one. It is otherwise like [Raft.RemoveServer].
func (r *Raft) DemoteVoter(id raft.ServerID, prevIndex uint64, timeout time.Duration) raft.IndexFuture {
	return r.change(id, prevIndex, timeout, func(old *raft.Server) *raft.Server {
		if old == nil {
			return nil
		}
		return &raft.Server{ID: id, Address: old.Address, Suffrage: raft.Nonvoter}
	})
}

// RemoveServer takes a server out of the cluster, if it is in it. The server goes on as a
// follower without a leader. A leader that removes itself shuts down if ShutdownOnRemove is set.
//
// Unlike raft, it refuses with [rsm.ErrRefused] to leave the cluster without a live quorum, and
// takes one and a half failure timeouts to remove a running server. PrevIndex and timeout are
// as for [Raft.AddVoter].
func (r *Raft) RemoveServer(id raft.ServerID, prevIndex uint64, timeout time.Duration) raft.IndexFuture {
	return r.change(id, prevIndex, timeout, func(*raft.Server) *raft.Server { return nil })
}

// edit returns what is to become of a server. Nil is one that is not in the configuration.
type edit func(old *raft.Server) *raft.Server

// change waits for the earlier changes before it returns, so that changes keep the order of the calls.
func (r *Raft) change(id raft.ServerID, prevIndex uint64, timeout time.Duration, e edit) raft.IndexFuture {
	t, err := r.accepting()
	if err != nil {
		return settled{err}
	}
	if !offer(r.changing, struct{}{}) {
		var expired <-chan time.Time
		if timeout > 0 {
			expired = time.After(timeout)
		}
		select {
		case r.changing <- struct{}{}:
		case <-expired:
			return settled{raft.ErrEnqueueTimeout}
		case <-t.ctx.Done():
			if r.stopped() {
				return settled{raft.ErrRaftShutdown}
			}
			return settled{raft.ErrNotLeader}
		}
	}
	return start(func(f *future) (err error) {
		defer func() { <-r.changing }()
		f.index, err = r.reconfigure(t, id, prevIndex, e)
		return err
	})
}

func (r *Raft) reconfigure(t *term, id raft.ServerID, prevIndex uint64, e edit) (uint64, error) {
	v := r.look()
	servers, index := r.configuration(&v.Status)
	if prevIndex != 0 && prevIndex != index {
		return 0, fmt.Errorf("configuration changed since %d (latest is %d)", prevIndex, index) // in raft's words, which callers match
	}
	next, change := edited(servers, id, e)
	if err := checkServers(next); err != nil {
		return 0, err
	}
	if id == r.id && change.Role != rsm.Voter && change.Role != 0 {
		return r.stepDown(v.led, t, change)
	}
	if change.Role != 0 {
		if err := r.node.ChangeMembers(t.ctx, change); err != nil {
			return 0, changeError(t.ctx, err)
		}
	}
	st := r.node.Status()
	index, err := r.logConfiguration(t, st.Cluster, arrange(st.Members, next))
	if err != nil { // the change has been made, so no error may say that it has not
		return 0, raft.ErrLeadershipLost
	}
	if change.Role == rsm.Removed && v.find(change.ID).Reachable {
		r.outwaitRemoved()
	}
	return index, nil
}

// outwaitRemoved returns once the members have stopped sending logs to a removed one. They go on
// for a failure timeout, so that it learns what became of its own commands. In raft it gets no log
// that follows its removal.
func (r *Raft) outwaitRemoved() {
	select {
	case <-time.After(r.timeout * 3 / 2):
	case <-r.ctx.Done():
	}
}

// edited returns the next configuration, and what the node must do for it. That has no Role if it is nothing.
func edited(servers []raft.Server, id raft.ServerID, e edit) ([]raft.Server, rsm.MemberChange) {
	var old *raft.Server
	i, next, change := position(servers, id), slices.Clone(servers), rsm.MemberChange{ID: string(id)}
	if i >= 0 {
		old = &servers[i]
	}
	s := e(old)
	switch {
	case s == nil && old == nil, s != nil && old != nil && *s == *old:
		return next, change
	case s == nil:
		change.Role = rsm.Removed
		return slices.Delete(next, i, i+1), change
	case old == nil:
		next = append(next, *s)
	default:
		next[i] = *s
	}
	if change.Role = rsm.Voter; s.Suffrage != raft.Voter {
		change.Role = rsm.NonVoter
	}
	if old == nil || old.Address != s.Address {
		change.Addr = string(s.Address)
	}
	return next, change
}

// stepDown makes a change that ends this node's term. The next leader logs it.
func (r *Raft) stepDown(ctx context.Context, t *term, change rsm.MemberChange) (uint64, error) {
	if err := r.node.ChangeMembers(ctx, change); err != nil {
		return 0, changeError(ctx, err)
	}
	if r.conf.Load().ShutdownOnRemove {
		r.cancel()
	}
	<-t.ctx.Done()
	return r.AppliedIndex(), nil
}

func changeError(ctx context.Context, err error) error {
	if ctx.Err() != nil || !errors.Is(err, rsm.ErrRefused) {
		return raft.ErrLeadershipLost
	}
	return err
}

// checkServers refuses the configurations that raft does.
func checkServers(servers []raft.Server) error {
	for i, s := range servers {
		switch {
		case s.ID == "" || s.Address == "":
			return fmt.Errorf("a server needs an ID and an address, and one has %q and %q", s.ID, s.Address)
		case position(servers, s.ID) < i:
			return fmt.Errorf("the configuration would have the duplicate ID %q", s.ID)
		case slices.ContainsFunc(servers[:i], func(other raft.Server) bool { return other.Address == s.Address }):
			return fmt.Errorf("the configuration would have the duplicate address %s", s.Address)
		}
	}
	if !slices.ContainsFunc(servers, func(s raft.Server) bool { return s.Suffrage == raft.Voter }) {
		return errors.New("a configuration needs at least one voter")
	}
	return nil
}
