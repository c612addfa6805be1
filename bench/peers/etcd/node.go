package main

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	stats "go.etcd.io/etcd/server/v3/etcdserver/api/v2stats"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.etcd.io/etcd/server/v3/storage/wal/walpb"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.uber.org/zap"
)

// tick is the etcd server's heartbeat interval. An election takes ten.
const tick = 100 * time.Millisecond

type node struct {
	queue     queue
	inbox     chan *raftpb.Message
	committed chan work
	stop      chan struct{}
	running   sync.WaitGroup

	wal          *wal.WAL
	transport    *rafthttp.Transport
	server       *http.Server
	appliedByAll func() uint64

	leading               atomic.Bool
	applied, count, slots atomic.Uint64 // the last index, the commands, and the entries that had any

	// The rest belongs to the raft goroutine.
	raft       *raft.RawNode
	memory     *raft.MemoryStorage
	state      *raftpb.HardState
	released   uint64   // the last index that went to the apply goroutine
	proposed   []*batch // in the order of their entries
	confirming *batch   // the reads whose ReadIndex is under way
	confirmed  []*batch // reads that wait for their index
}

// openNode prepares the node with an ID, from 1 to len(urls). It does nothing until it is started.
func openNode(id uint64, urls []string, dir string, secure transport.TLSInfo) (n *node, err error) {
	n = &node{
		queue: queue{wake: make(chan struct{}, 1), lastID: id << 48}, memory: raft.NewMemoryStorage(),
		inbox: make(chan *raftpb.Message, 4096), committed: make(chan work, 1024), stop: make(chan struct{}),
	}
	members := &raftpb.ConfState{}
	for i := range urls {
		members.Voters = append(members.Voters, uint64(i+1))
	}
	// Every node starts from the same empty snapshot, which spares the entries that add members.
	first := &raftpb.SnapshotMetadata{ConfState: members, Index: new(uint64(1)), Term: new(uint64(1))}
	n.state = &raftpb.HardState{Term: new(uint64(1)), Commit: new(uint64(1))}
	if err := errors.Join(n.memory.ApplySnapshot(&raftpb.Snapshot{Metadata: first}), n.memory.SetHardState(n.state)); err != nil {
		return nil, err
	}
	quiet, silent := zap.NewNop(), log.New(io.Discard, "", 0)
	if n.raft, err = raft.NewRawNode(&raft.Config{
		ID: id, Storage: n.memory, HeartbeatTick: 1, ElectionTick: 10, PreVote: true, CheckQuorum: true, DisableProposalForwarding: true,
		MaxSizePerMsg: maxEntry, MaxInflightMsgs: 512, MaxCommittedSizePerReady: 64 << 20, Logger: &raft.DefaultLogger{Logger: silent},
	}); err != nil {
		return nil, err
	}
	if n.wal, err = wal.Create(quiet, dir, nil); err != nil {
		return nil, err
	}
	if err := n.wal.SaveSnapshot(&walpb.Snapshot{Index: first.Index, Term: first.Term, ConfState: members}); err != nil {
		return nil, err
	}
	name := types.ID(id).String()
	n.transport = &rafthttp.Transport{
		Logger: quiet, ID: types.ID(id), ClusterID: 1, Raft: n, TLSInfo: secure, DialTimeout: time.Second,
		ServerStats: stats.NewServerStats(name, name), LeaderStats: stats.NewLeaderStats(quiet, name), ErrorC: make(chan error, 1),
	}
	if err := n.transport.Start(); err != nil {
		return nil, err
	}
	n.server = &http.Server{Handler: n.transport.Handler(), ErrorLog: silent}
	for i, url := range urls {
		if peer := uint64(i + 1); peer != id {
			n.transport.AddPeer(types.ID(peer), []string{url})
		}
	}
	return n, nil
}

func (n *node) start(l net.Listener, appliedByAll func() uint64) {
	n.appliedByAll = appliedByAll
	n.running.Go(func() { _ = n.server.Serve(l) }) // ends with an error when it is closed
	n.running.Go(n.run)
	n.running.Go(n.apply)
}

func (n *node) close() error {
	close(n.stop)
	err := n.server.Close()
	n.running.Wait()
	n.transport.Stop()
	return errors.Join(err, n.wal.Close())
}

// Process and the next three methods are for the transport.
func (n *node) Process(_ context.Context, m *raftpb.Message) error {
	select {
	case n.inbox <- m:
	case <-n.stop:
	}
	return nil
}

// ReportUnreachable must not block, as Send calls it on the raft goroutine.
func (n *node) ReportUnreachable(id uint64) {
	select {
	case n.inbox <- &raftpb.Message{Type: raftpb.MsgUnreachable.Enum(), From: &id}:
	default:
	}
}

func (*node) IsIDRemoved(uint64) bool { return false }

func (*node) ReportSnapshot(uint64, raft.SnapshotStatus) {}
