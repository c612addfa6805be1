package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/heardof/heardof/bench/internal/delay"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/bench/peers/internal/certificate"
)

const patience = 30 * time.Second

// cluster is etcd's raft in this process, with clients that follow the leader.
type cluster struct {
	nodes       []*node
	leader      atomic.Pointer[node]
	pending     []*batch // by their place in the pipeline
	secure      bool
	stopProxies func()
}

func startCluster(job load.Job) (_ *cluster, err error) {
	proxies, stopProxies := context.WithCancel(context.Background())
	c := &cluster{stopProxies: stopProxies, secure: job.Spec.Secure, pending: make([]*batch, job.Spec.Clients*job.Spec.Window)}
	scheme, shared := "http://", certificate.Shared{}
	if c.secure {
		scheme = "https://"
		if shared, err = certificate.New(job.Dir); err != nil {
			return nil, err
		}
	}
	var urls []string
	var listeners []net.Listener
	for range job.Spec.Nodes {
		l, addr, err := delay.Listen(proxies, job.Spec.RTT)
		if err != nil {
			return nil, err
		}
		if c.secure {
			l = tls.NewListener(l, shared.Config)
		}
		urls, listeners = append(urls, scheme+addr), append(listeners, l)
	}
	files := transport.TLSInfo{CertFile: shared.CertFile, KeyFile: shared.KeyFile, TrustedCAFile: shared.CertFile}
	for i := range urls {
		n, err := openNode(uint64(i+1), urls, filepath.Join(job.Dir, strconv.Itoa(i)), files)
		if err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, n)
	}
	for i, n := range c.nodes {
		n.start(listeners[i], c.appliedByAll)
	}
	unlinked := func(n *node) bool { return n.transport.ActivePeers() < len(c.nodes)-1 }
	if !eventually(func() bool { return !slices.ContainsFunc(c.nodes, unlinked) }) {
		return nil, errors.New("the nodes have not all connected")
	}
	c.nodes[0].inbox <- &raftpb.Message{Type: raftpb.MsgHup.Enum()} // spares the wait for the first election
	return c, c.settle()
}

func eventually(holds func() bool) bool {
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			return false
		}
	}
	return true
}

// settle waits until every node has applied all that the leader has committed.
func (c *cluster) settle() error {
	if !eventually(func() bool { return c.findLeader() && c.Read(0) == nil }) {
		return errors.New("raft has no leader")
	}
	if !eventually(func() bool { return c.appliedByAll() >= c.leader.Load().applied.Load() }) {
		return errors.New("a follower does not catch up")
	}
	return nil
}

func (c *cluster) findLeader() bool {
	i := slices.IndexFunc(c.nodes, func(n *node) bool { return n.leading.Load() })
	if i >= 0 {
		c.leader.Store(c.nodes[i])
	}
	return i >= 0
}

func (c *cluster) appliedByAll() uint64 {
	index := uint64(math.MaxUint64)
	for _, n := range c.nodes {
		index = min(index, n.applied.Load())
	}
	return index
}

func (c *cluster) await(b *batch) error {
	ctx, cancel := load.CallContext(c.secure)
	defer cancel()
	err := b.wait(ctx)
	if err != nil {
		c.findLeader()
	}
	return err
}

func (c *cluster) Write(_ int, cmd []byte) error { return c.await(c.leader.Load().queue.write(cmd)) }

// Read shares a ReadIndex with the reads beside it, and waits until that index is applied.
func (c *cluster) Read(int) error { return c.await(c.leader.Load().queue.read()) }

func (c *cluster) Submit(_, place int, cmd []byte) {
	c.pending[place] = c.leader.Load().queue.write(cmd)
}

func (c *cluster) Wait(place int) error { return c.await(c.pending[place]) }

func (c *cluster) Slots() (slots, commands uint64) {
	return c.nodes[0].slots.Load(), c.nodes[0].count.Load()
}

func (c *cluster) Finish(run *results.Run) error {
	defer c.stopProxies()
	err := c.settle()
	for i, n := range c.nodes {
		if failure := run.Audit(n.count.Load()); failure != nil {
			err = errors.Join(err, fmt.Errorf("node %d: %w", i, failure))
		}
	}
	for _, n := range c.nodes {
		err = errors.Join(err, n.close())
	}
	return err
}
