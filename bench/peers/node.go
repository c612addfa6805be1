package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	wal "github.com/hashicorp/raft-wal"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/bench/internal/results"
)

type node struct {
	*raft.Raft
	fsm   *counter
	store store
}

type store interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

func openStore(system, dir string) (store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	switch system {
	case results.RaftWAL:
		return wal.Open(dir, wal.WithLogger(hclog.NewNullLogger()))
	case results.RaftBolt:
		return raftboltdb.New(raftboltdb.Options{
			Path: filepath.Join(dir, "raft.db"), MsgpackUseNewTimeFormat: true,
			BoltOptions: &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30},
		})
	}
	return nil, fmt.Errorf("%q is not a peer", system)
}

func startNode(spec results.Spec, dir string, self raft.Server, s stream, all []raft.Server) (*node, error) {
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = self.ID, hclog.NewNullLogger()
	config.MaxAppendEntries, config.BatchApplyCh = 1024, true

	var err error
	if s.advertised, err = net.ResolveTCPAddr("tcp", string(self.Address)); err != nil {
		return nil, err
	}
	network := &raft.NetworkTransportConfig{
		Stream: s, MaxPool: 3, Timeout: 10 * time.Second, Logger: config.Logger, MsgpackUseNewTimeFormat: true,
	}
	if spec.RTT > 0 {
		network.MaxRPCsInFlight = 128 // the default of 2 is meant for short links
	}
	n := &node{fsm: &counter{}}
	if n.store, err = openStore(spec.System, filepath.Join(dir, "log")); err != nil {
		return nil, err
	}
	cache, cacheErr := raft.NewLogCache(8192, n.store)
	snapshots, snapshotsErr := raft.NewFileSnapshotStoreWithLogger(dir, 1, config.Logger)
	if err := errors.Join(cacheErr, snapshotsErr); err != nil {
		return nil, err
	}
	transport := raft.NewNetworkTransportWithConfig(network)
	if err := raft.BootstrapCluster(config, cache, n.store, snapshots, transport, raft.Configuration{Servers: all}); err != nil {
		return nil, err
	}
	n.Raft, err = raft.NewRaft(config, n.fsm, cache, n.store, snapshots, transport)
	return n, err
}

// campaign spares each run the second or two before the first election. A node
// whose timeout is shortened checks at once whether it has a leader.
func (n *node) campaign() error {
	defaults := n.ReloadableConfig()
	shorter := defaults
	shorter.HeartbeatTimeout--
	return errors.Join(n.ReloadConfig(shorter), n.ReloadConfig(defaults))
}

// stream is raft's TCP layer on a listener that exists already.
type stream struct {
	net.Listener
	advertised net.Addr
	secure     *tls.Config // nil for plain TCP
}

func (s stream) Addr() net.Addr { return s.advertised }

func (s stream) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err == nil && s.secure != nil {
		conn = tls.Server(conn, s.secure)
	}
	return conn, err
}

func (s stream) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	if s.secure != nil {
		return tls.DialWithDialer(&net.Dialer{Timeout: timeout}, "tcp", string(addr), s.secure)
	}
	return net.DialTimeout("tcp", string(addr), timeout)
}
