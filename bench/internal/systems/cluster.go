package systems

import (
	"context"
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

// cluster is heardof at its default settings, in this process.
type cluster struct {
	nodes       []*rsm.Node
	fsms        []*counter.FSM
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
	c := &cluster{stopProxies: stopProxies}
	peers, listeners := map[string]string{}, make([]net.Listener, job.Spec.Nodes)
	for i := range listeners {
		if listeners[i], peers[strconv.Itoa(i)], err = delay.Listen(proxies, job.Spec.RTT); err != nil {
			return nil, err
		}
	}
	for i, l := range listeners {
		id, fsm := strconv.Itoa(i), &counter.FSM{}
		n, err := rsm.Open(rsm.Config{ID: id, Dir: filepath.Join(job.Dir, id), Peers: peers, Algorithm: algorithm, Listener: l}, fsm)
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
	c.changes = countChanges(c.nodes)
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

// countChanges counts each time that any node gains, loses or changes its coordinator.
func countChanges(nodes []*rsm.Node) (stop func() int) {
	ctx, cancel := context.WithCancel(context.Background())
	var changes atomic.Int64
	var watching sync.WaitGroup
	for _, n := range nodes {
		watch := n.WatchCoordinator(ctx)
		<-watch // the present one
		watching.Go(func() {
			for range watch {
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

func (c *cluster) Write(client int, cmd []byte) error {
	_, err := c.targets[client%len(c.targets)].Propose(context.Background(), cmd)
	return err
}

func (c *cluster) Read(client int) error {
	return c.targets[client%len(c.targets)].Read(context.Background(), func() {})
}

func (c *cluster) Finish(run *results.Run) (err error) {
	defer c.stopProxies()
	changes := c.changes()
	run.Changes = &changes
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for i, n := range c.nodes {
		var held uint64
		failure := n.Read(ctx, func() { held = c.fsms[i].N })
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
