package raftcompat

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// founding is the configuration that this node was bootstrapped with, if it was.
type founding struct {
	mu      sync.Mutex // held during a bootstrap
	servers atomic.Pointer[[]raft.Server]
	begun   chan struct{} // closed once servers is set
	// expected says that HasExistingState has been false, and the caller has not bootstrapped since.
	expected atomic.Bool
}

func (f *founding) list() []raft.Server {
	if servers := f.servers.Load(); servers != nil {
		return *servers
	}
	return nil
}

func (f *founding) begin(servers []raft.Server) {
	f.servers.Store(&servers)
	close(f.begun)
}

// HasExistingState takes the place of raft.HasExistingState. It reports whether the node has been
// bootstrapped or has belonged to a cluster, and so whether BootstrapCluster would fail. It is
// false for a directory from an import or a backup, which is yet to found its cluster.
//
// The node is running, so a cluster may reach it right after a false. The next BootstrapCluster
// then does nothing and succeeds, as it would have before raft.NewRaft.
func (r *Raft) HasExistingState() bool {
	has := r.hasState()
	if !has {
		r.founding.expected.Store(true)
	}
	return has
}

func (r *Raft) hasState() bool { return r.founding.list() != nil || r.look().member }

// BootstrapCluster founds a cluster, and also takes the place of the function raft.BootstrapCluster.
// Call it on one of the voters, or on several with the same configuration. It does not wait for
// the others, and lasts through a restart.
//
// Unlike in raft, the cluster forms only once all its voters are up. Non-voters are added after that.
func (r *Raft) BootstrapCluster(configuration raft.Configuration) raft.Future {
	err := r.bootstrap(slices.Clone(configuration.Servers))
	if r.founding.expected.Swap(false) && errors.Is(err, raft.ErrCantBootstrap) && r.founding.list() == nil {
		err = nil
	}
	return settled{err}
}

func (r *Raft) bootstrap(servers []raft.Server) error {
	r.founding.mu.Lock()
	defer r.founding.mu.Unlock()
	own := position(servers, r.id)
	switch {
	case r.stopped():
		return raft.ErrRaftShutdown
	case r.hasState():
		return raft.ErrCantBootstrap
	case own < 0 || servers[own].Suffrage != raft.Voter:
		return raft.ErrNotVoter
	}
	if _, port, _ := net.SplitHostPort(string(servers[own].Address)); port == "0" {
		servers[own].Address = r.addr
	}
	if err := checkServers(servers); err != nil {
		return err
	}
	if err := saveFounding(r.dir, servers); err != nil {
		return err
	}
	err := r.found(servers)
	if err == nil {
		r.founding.begin(servers)
		return nil
	}
	if removal := removeFounding(r.dir); removal != nil {
		return errors.Join(err, removal)
	}
	switch {
	case r.stopped():
		return raft.ErrRaftShutdown
	case r.hasState(): // a cluster has reached it meanwhile
		return raft.ErrCantBootstrap
	}
	return err
}

func (r *Raft) found(servers []raft.Server) error {
	peers := map[string]string{}
	for _, s := range servers {
		if s.Suffrage == raft.Voter {
			peers[string(s.ID)] = string(s.Address)
		}
	}
	return r.node.Found(r.ctx, peers)
}

// resumeFounding goes on with a bootstrap that the last start did not finish.
func (r *Raft) resumeFounding(servers []raft.Server) error {
	if servers == nil {
		return nil
	}
	if !r.look().member {
		if err := r.found(servers); err != nil && !r.look().member {
			return fmt.Errorf("the bootstrap in %s: %w", foundingPath(r.dir), err)
		}
	}
	r.founding.begin(servers)
	return nil
}

// finishFounding adds the non-voters of the bootstrap, each when it is up, and then removes its file.
func (r *Raft) finishFounding() {
	select {
	case <-r.founding.begun:
	case <-r.ctx.Done():
		return
	}
	missing := slices.DeleteFunc(slices.Clone(r.founding.list()), func(s raft.Server) bool { return s.Suffrage == raft.Voter })
	for {
		v := r.look()
		if v.member && v.Cluster == "" { // it has been removed
			break
		}
		if _, index := r.logged(&v.Status); index != 0 {
			if missing = slices.DeleteFunc(missing, r.addFounded); len(missing) == 0 {
				break
			}
		}
		if !r.pause() {
			return
		}
	}
	if err := removeFounding(r.dir); err != nil {
		r.logger.Warn("the record of the bootstrap is no longer needed, and cannot be removed", "error", err)
	}
}

// addFounded reports whether a non-voter of the bootstrap has become a member.
func (r *Raft) addFounded(s raft.Server) bool {
	v := r.look()
	if v.find(string(s.ID)).ID != "" {
		return true
	}
	err := r.node.ChangeMembers(v.led, rsm.MemberChange{ID: string(s.ID), Addr: string(s.Address), Role: rsm.NonVoter})
	if err != nil && v.led.Err() == nil {
		r.logger.Warn("a non-voter of the bootstrap cannot be added yet", "error", err)
	}
	return err == nil
}

// yieldToRecruiter reports whether it has handed a new cluster to the node that was bootstrapped.
// In raft the others know no configuration and cannot win, and services count on that.
func (r *Raft) yieldToRecruiter(lost <-chan struct{}) bool {
	st := r.node.Status()
	_, index := r.logged(&st)
	return index == 0 && st.Recruiter != "" && r.founding.list() == nil && r.transfer(st.Recruiter, lost) == nil
}
