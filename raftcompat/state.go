package raftcompat

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// tracker remembers what a Status does not say, as it is only of the present.
type tracker struct {
	mu sync.Mutex
	view
	endLed context.CancelFunc
}

// view is the node's status and its recent past.
type view struct {
	rsm.Status
	member      bool      // it belongs to a cluster, or has once
	since       time.Time // of the last change of Coordinator
	lastContact time.Time
	// led ends when the node has been without a coordinator for longer than an election
	// takes. It bounds the calls that outlast a term, which would otherwise hang without a quorum.
	led context.Context
}

// patience is how long an election or a handover may take.
func (r *Raft) patience() time.Duration { return 4 * r.timeout }

// look brings the tracker up to date, and returns its view.
func (r *Raft) look() view {
	k := &r.tracker
	k.mu.Lock()
	defer k.mu.Unlock()
	was := k.Coordinator
	k.Status = r.node.Status()
	k.member = k.member || k.Cluster != ""
	if k.Coordinator != was || k.since.IsZero() {
		k.since = time.Now()
	}
	for _, id := range []string{was, k.Coordinator} {
		if heard := k.find(id).LastHeard; heard.After(k.lastContact) {
			k.lastContact = heard
		}
	}
	first := k.led == nil
	if first || (k.Coordinator != "" && k.led.Err() != nil) {
		k.led, k.endLed = context.WithCancel(r.ctx)
	}
	if k.Coordinator == "" && (first || time.Since(k.since) >= r.patience()) {
		k.endLed()
	}
	return k.view
}

// find returns the zero Member if there is none with that ID.
func (v *view) find(id string) rsm.Member {
	if i := slices.IndexFunc(v.Members, func(m rsm.Member) bool { return m.ID == id }); i >= 0 {
		return v.Members[i]
	}
	return rsm.Member{}
}

// track looks whenever the view may have changed.
func (r *Raft) track() {
	var overdue <-chan time.Time
	for changes := r.node.Watch(r.ctx); ; {
		select {
		case _, open := <-changes:
			if !open {
				return
			}
		case <-overdue:
		}
		v := r.look()
		if overdue = nil; v.Coordinator == "" && v.led.Err() == nil {
			overdue = time.After(r.patience() - time.Since(v.since))
		}
		offer(r.observers.wake, struct{}{})
	}
}

// State returns raft.Leader only once the FSM holds every log of the earlier terms.
// A voter that has had no leader for a failure timeout is a raft.Candidate.
func (r *Raft) State() raft.RaftState {
	if _, err := r.leading(); err == nil {
		return raft.Leader
	}
	switch v := r.look(); {
	case r.stopped():
		return raft.Shutdown
	case v.Coordinator == "" && v.find(v.ID).Role == rsm.Voter && time.Since(v.since) >= r.timeout:
		return raft.Candidate
	}
	return raft.Follower
}

// Leader returns the address that [Raft.LeaderWithID] does.
func (r *Raft) Leader() raft.ServerAddress {
	addr, _ := r.LeaderWithID()
	return addr
}

// LeaderWithID returns the leader's own address and its ID, or empty strings if none is known.
func (r *Raft) LeaderWithID() (raft.ServerAddress, raft.ServerID) {
	if _, err := r.leading(); err == nil {
		return r.addr, r.id
	}
	// A new coordinator would refuse the calls that it is sent before its first log has been
	// applied. A follower that is far behind cannot wait to see that log.
	v := r.look()
	serves := r.fsm.Notes().Leader == v.Coordinator || time.Since(v.since) >= r.patience()
	if r.stopped() || v.Coordinator == "" || v.Coordinator == v.ID || !serves {
		return "", ""
	}
	return raft.ServerAddress(v.find(v.Coordinator).Addr), raft.ServerID(v.Coordinator)
}

// LastContact returns when this node last heard from a leader, or was one.
func (r *Raft) LastContact() time.Time { return r.look().lastContact }

// AppliedIndex returns the index of the last log that the FSM has finished with.
func (r *Raft) AppliedIndex() uint64 {
	index, _ := r.fsm.Applied()
	return index
}

// CommitIndex is [Raft.AppliedIndex]. On the leader, it covers every Apply that has succeeded there.
func (r *Raft) CommitIndex() uint64 { return r.AppliedIndex() }

// LastIndex is [Raft.AppliedIndex]: a log has no index until it has committed.
func (r *Raft) LastIndex() uint64 { return r.AppliedIndex() }

// CurrentTerm returns the term of the last log that has been applied. It rises by one
// with each leader, and not with elections that fail.
func (r *Raft) CurrentTerm() uint64 {
	_, term := r.fsm.Applied()
	return term
}

// String returns the node's address and state.
func (r *Raft) String() string { return fmt.Sprintf("Node at %s [%v]", r.addr, r.State()) }

// Stats returns the keys that raft's does. The value of fsm_pending is always 0.
func (r *Raft) Stats() map[string]string {
	v, state := r.look(), r.State()
	servers, configured := r.configuration(&v.Status)
	index, term := r.fsm.Applied()
	snapshotIndex, snapshotTerm := r.fsm.LastSnapshot()
	var peers uint64
	for _, s := range servers {
		if s.Suffrage == raft.Voter && s.ID != r.id && v.find(v.ID).Role == rsm.Voter {
			peers++
		}
	}
	stats := map[string]string{"state": state.String(), "latest_configuration": fmt.Sprintf("%+v", servers), "last_contact": "never"}
	if state == raft.Leader {
		stats["last_contact"] = "0"
	} else if !v.lastContact.IsZero() {
		stats["last_contact"] = time.Since(v.lastContact).String()
	}
	for key, n := range map[string]uint64{
		"term": term, "last_log_term": term, "last_log_index": index, "commit_index": index, "applied_index": index, "fsm_pending": 0,
		"last_snapshot_index": snapshotIndex, "last_snapshot_term": snapshotTerm, "latest_configuration_index": configured, "num_peers": peers,
		"protocol_version":     uint64(r.conf.Load().ProtocolVersion),
		"protocol_version_min": uint64(raft.ProtocolVersionMin), "protocol_version_max": uint64(raft.ProtocolVersionMax),
		"snapshot_version_min": uint64(raft.SnapshotVersionMin), "snapshot_version_max": uint64(raft.SnapshotVersionMax),
	} {
		stats[key] = strconv.FormatUint(n, 10)
	}
	return stats
}
