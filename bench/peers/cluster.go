package main

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/bench/internal/delay"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/bench/peers/internal/certificate"
)

const patience = 30 * time.Second

// cluster is hashicorp/raft in this process, with clients that follow the leader.
type cluster struct {
	nodes       []*node
	leader      atomic.Pointer[node]
	stopProxies func()
	pending     []raft.Future // by their place in the pipeline
	timeout     time.Duration
}

func startCluster(job load.Job) (*cluster, error) {
	proxies, stopProxies := context.WithCancel(context.Background())
	c := &cluster{stopProxies: stopProxies, pending: make([]raft.Future, job.Spec.Clients*job.Spec.Window)}
	var secure *tls.Config
	if job.Spec.Secure {
		files, err := certificate.New(job.Dir)
		if err != nil {
			return nil, err
		}
		secure, c.timeout = files.Config, load.Deadline
	}
	var servers []raft.Server
	var listeners []net.Listener
	for i := range job.Spec.Nodes {
		l, addr, err := delay.Listen(proxies, job.Spec.RTT)
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, l)
		servers = append(servers, raft.Server{ID: raft.ServerID(strconv.Itoa(i)), Address: raft.ServerAddress(addr)})
	}
	for i, self := range servers {
		n, err := startNode(job.Spec, filepath.Join(job.Dir, string(self.ID)), self, stream{Listener: listeners[i], secure: secure}, servers)
		if err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, n)
	}
	if err := c.nodes[0].campaign(); err != nil {
		return nil, err
	}
	return c, c.settle()
}

// settle waits for a leader that has applied everything.
func (c *cluster) settle() error {
	for start := time.Now(); time.Since(start) < patience; time.Sleep(5 * time.Millisecond) {
		if c.findLeader() && c.leader.Load().Barrier(patience).Error() == nil {
			return nil
		}
	}
	return errors.New("raft has no leader")
}

func (c *cluster) findLeader() bool {
	for _, n := range c.nodes {
		if n.State() == raft.Leader {
			c.leader.Store(n)
			return true
		}
	}
	return false
}

func (c *cluster) await(f raft.Future) error {
	err := f.Error()
	if err != nil {
		c.findLeader()
	}
	return err
}

func (c *cluster) Write(_ int, cmd []byte) error {
	return c.await(c.leader.Load().Apply(cmd, c.timeout))
}

func (c *cluster) Submit(_, place int, cmd []byte) { c.pending[place] = c.leader.Load().Apply(cmd, 0) }

func (c *cluster) Wait(place int) error { return c.await(c.pending[place]) }

// Read is raft's cheapest consistent read: a quorum confirms the leader, with no write.
func (c *cluster) Read(int) error { return c.await(c.leader.Load().VerifyLeader()) }

func (c *cluster) Finish(run *results.Run) error {
	defer c.stopProxies()
	err := errors.Join(c.settle(), run.Audit(c.leader.Load().fsm.n.Load()))
	var stopping []raft.Future
	for _, n := range c.nodes {
		stopping = append(stopping, n.Shutdown())
	}
	for i, n := range c.nodes {
		err = errors.Join(err, stopping[i].Error(), n.store.Close())
	}
	return err
}
