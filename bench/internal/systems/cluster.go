package systems

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/bench/internal/counter"
	"github.com/heardof/heardof/bench/internal/delay"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/rsm"
)

// patience is how long a cluster may take to form or to answer outside a measurement.
const patience = 30 * time.Second

// stateMachine is an FSM that can be audited.
type stateMachine interface {
	rsm.FSM
	Count() uint64 // of the commands applied
}

// cluster is heardof at its default settings, in this process.
type cluster struct {
	nodes       []*rsm.Node
	fsms        []stateMachine
	pending     []*rsm.Pending // by their place in the pipeline
	secure      bool
	snapshots   []snapshotWatch
	targets     []*rsm.Node // where the clients are
	stopProxies func()
	changes     func() int
}

func startCluster(job load.Job) (_ load.System, err error) {
	algorithm, err := algorithms.Parse(job.Spec.System)
	if err != nil {
		return nil, err
	}
	proxies, stopProxies := context.WithCancel(context.Background())
	c := &cluster{stopProxies: stopProxies, secure: job.Spec.Secure, pending: make([]*rsm.Pending, job.Spec.Clients*job.Spec.Window)}
	var secret []byte
	if c.secure {
		secret = []byte(rand.Text())
	}
	peers, listeners := map[string]string{}, make([]net.Listener, job.Spec.Nodes)
	for i := range listeners {
		if listeners[i], peers[strconv.Itoa(i)], err = delay.Listen(proxies, job.Spec.RTT); err != nil {
			return nil, err
		}
	}
	for i, l := range listeners {
		id, fsm := strconv.Itoa(i), stateMachine(&counter.FSM{})
		if job.Spec.Keys > 0 {
			fsm = newTable(job.Spec.Keys, job.Spec.Size)
		}
		n, err := rsm.Open(rsm.Config{ID: id, Dir: filepath.Join(job.Dir, id), Peers: peers, Algorithm: algorithm, Listener: l, Secret: secret}, fsm)
		if err != nil {
			return nil, err
		}
		c.nodes, c.fsms = append(c.nodes, n), append(c.fsms, fsm)
	}
	at, err := agree(len(c.nodes), func(i int) (string, error) { return c.nodes[i].Status().Coordinator, c.nodes[i].Err() })
	if err != nil {
		return nil, err
	}
	c.targets = c.nodes[at : at+1]
	if job.Spec.AtFollowers {
		c.targets = slices.Delete(slices.Clone(c.nodes), at, at+1)
	}
	c.changes, c.snapshots = followCoordinators(c.nodes, func(int, string) {}), make([]snapshotWatch, len(c.nodes))
	return c, nil
}

// agree waits until n nodes, whose IDs are their indexes, name the same coordinator.
func agree(n int, ask func(node int) (string, error)) (coordinator int, err error) {
	views := make([]string, n)
	for start := time.Now(); time.Since(start) < patience; time.Sleep(5 * time.Millisecond) {
		for i := range views {
			if views[i], err = ask(i); err != nil {
				return 0, err
			}
		}
		if views[0] != "" && slices.Min(views) == slices.Max(views) {
			return strconv.Atoi(views[0])
		}
	}
	return 0, fmt.Errorf("after %v the nodes name the coordinators %q", patience, views)
}

// followCoordinators passes on each node's coordinator, now and whenever the node gains, loses or
// changes it. It counts those changes.
func followCoordinators(nodes []*rsm.Node, seen func(node int, coordinator string)) (stop func() int) {
	ctx, cancel := context.WithCancel(context.Background())
	var changes atomic.Int64
	var watching sync.WaitGroup
	for i, n := range nodes {
		watch := n.WatchCoordinator(ctx)
		seen(i, <-watch)
		watching.Go(func() {
			for id := range watch {
				seen(i, id)
				changes.Add(1)
			}
		})
	}
	return func() int {
		cancel()
		watching.Wait()
		return int(changes.Load())
	}
}

func (c *cluster) target(client int) *rsm.Node { return c.targets[client%len(c.targets)] }

func (c *cluster) Write(client int, cmd []byte) error {
	ctx, cancel := load.CallContext(c.secure)
	defer cancel()
	_, err := c.target(client).Propose(ctx, cmd)
	return err
}

func (c *cluster) Read(client int) error {
	ctx, cancel := load.CallContext(c.secure)
	defer cancel()
	return c.target(client).Read(ctx, func() {})
}

func (c *cluster) Submit(client, place int, cmd []byte) {
	c.pending[place] = c.target(client).Submit(context.Background(), rsm.Proposal{Command: cmd})
}

func (c *cluster) Wait(place int) error {
	_, err := c.pending[place].Wait(context.Background())
	return err
}

func (c *cluster) Slots() (slots, commands uint64) {
	batches := c.targets[0].Stats().Batch
	return batches.Count, batches.Sum
}

// snapshotWatch is what was last seen of one replica's snapshots.
type snapshotWatch struct {
	begun, ended uint64
	open         int // 0 or 1
}

// WritingSnapshot holds from the FSM's Snapshot until the node counts the snapshot, which it does once
// the file is durable, or installs a peer's in its place.
func (c *cluster) WritingSnapshot() (writing bool) {
	for i, fsm := range c.fsms {
		stats, was := c.nodes[i].Stats(), c.snapshots[i]
		now := snapshotWatch{begun: fsm.(*table).snapshots.Load(), ended: stats.Snapshots + stats.Installs}
		now.open = min(max(was.open+int(now.begun-was.begun)-int(now.ended-was.ended), 0), 1)
		c.snapshots[i], writing = now, writing || now.open > 0
	}
	return writing
}

func (c *cluster) Finish(run *results.Run) (err error) {
	defer c.stopProxies()
	changes := c.changes()
	run.Changes = &changes
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for i, n := range c.nodes {
		var held uint64
		failure := n.Read(ctx, func() { held = c.fsms[i].Count() })
		if failure == nil {
			failure = run.Audit(held)
		}
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("node %d: %w", i, failure))
		}
	}
	for _, n := range c.nodes {
		err = errors.Join(err, n.Close())
	}
	return err
}
