package raftcompat

import (
	"slices"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// The node knows who the members are. Services also rely on what only raft's configuration
// has: the order of the servers, their addresses as they were given, and an index. So the
// leader logs a configuration after each change. The node's own list always goes first, and
// the log only adds those three things to it.

// GetConfiguration returns the servers in the order in which they were added. The Index of
// its future is zero, as it is in raft v1.7: a prevIndex comes from an earlier change's future.
func (r *Raft) GetConfiguration() raft.ConfigurationFuture {
	st := r.node.Status()
	servers, _ := r.configuration(&st)
	return configurationFuture{servers: servers}
}

type configurationFuture struct {
	settled
	servers []raft.Server
}

// Configuration implements raft.ConfigurationFuture.
func (f configurationFuture) Configuration() raft.Configuration {
	return raft.Configuration{Servers: f.servers}
}

// logged returns the last configuration in the log and its index, which is zero if there is
// none. One that came with a backup describes another cluster, and does not count.
func (r *Raft) logged(st *rsm.Status) ([]raft.Server, uint64) {
	if notes := r.fsm.Notes(); notes.Cluster == st.Cluster {
		return notes.Servers, notes.Index
	}
	return nil, 0
}

// configuration returns the node's members, and the index of the last logged configuration.
func (r *Raft) configuration(st *rsm.Status) ([]raft.Server, uint64) {
	known, index := r.logged(st)
	if index == 0 {
		if known = r.founding.list(); st.Cluster == "" && known != nil {
			return slices.Clone(known), 0
		}
	}
	return arrange(st.Members, known), index
}

// arrange returns the members as servers, with the order and the addresses of those that are known.
func arrange(members []rsm.Member, known []raft.Server) (servers []raft.Server) {
	for _, k := range known {
		if i := slices.IndexFunc(members, func(m rsm.Member) bool { return m.ID == string(k.ID) }); i >= 0 {
			servers = append(servers, raft.Server{ID: k.ID, Address: k.Address, Suffrage: suffrage(members[i])})
		}
	}
	for _, m := range members {
		if position(known, raft.ServerID(m.ID)) < 0 {
			servers = append(servers, raft.Server{ID: raft.ServerID(m.ID), Address: raft.ServerAddress(m.Addr), Suffrage: suffrage(m)})
		}
	}
	return servers
}

func suffrage(m rsm.Member) raft.ServerSuffrage {
	if m.Role == rsm.NonVoter {
		return raft.Nonvoter
	}
	return raft.Voter
}

func position(servers []raft.Server, id raft.ServerID) int {
	return slices.IndexFunc(servers, func(s raft.Server) bool { return s.ID == id })
}

// logConfiguration returns the index of the new log. The caller holds the token of r.changing.
func (r *Raft) logConfiguration(t *term, cluster string, servers []raft.Server) (uint64, error) {
	data := raft.EncodeConfiguration(raft.Configuration{Servers: servers})
	f := r.submit(t, raft.Log{Type: raft.LogConfiguration, Data: data, Extensions: []byte(cluster)}, 0)
	return f.Index(), f.Error()
}

// syncConfiguration logs the members if the log lacks a change: the founding, one that was
// made through the node, or one whose leader did not last.
func (r *Raft) syncConfiguration(t *term) error {
	select {
	case r.changing <- struct{}{}:
		defer func() { <-r.changing }()
	case <-t.ctx.Done():
		return raft.ErrLeadershipLost
	}
	st := r.node.Status()
	logged, _ := r.logged(&st)
	servers, _ := r.configuration(&st)
	if slices.Equal(servers, logged) {
		return nil
	}
	_, err := r.logConfiguration(t, st.Cluster, servers)
	return err
}

func (r *Raft) keepConfiguration(t *term) {
	for range r.node.Watch(t.ctx) {
		_ = r.syncConfiguration(t) // it fails only with the term, and the next leader does it again
	}
}
