// Package local runs a cluster of "kvexample serve" processes on loopback, for
// the demo and for tests.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/heardof/heardof/kvexample/internal/client"
)

// MaxNodes is the size of the largest cluster, whose IDs are a to z.
const MaxNodes = 26

const (
	pollEvery     = 20 * time.Millisecond
	statusTimeout = time.Second
)

// Cluster is a set of nodes. One goroutine at a time may use it, or any one of
// its nodes; their clients are for any number.
type Cluster struct {
	Nodes  []*Node
	claims []io.Closer
}

// New lays out a cluster in dir, which must exist, and starts nothing. Each node
// will run the kvexample program with its own flags, and then the given ones.
func New(program, dir string, size int, flags ...string) (*Cluster, error) {
	if size < 1 || size > MaxNodes {
		return nil, fmt.Errorf("a local cluster has from 1 to %d nodes, not %d", MaxNodes, size)
	}
	c := &Cluster{}
	var addrs, peers []string
	for range 2 * size {
		addr, claim, err := claimPort()
		if err != nil {
			return nil, errors.Join(err, c.Close())
		}
		addrs, c.claims = append(addrs, addr), append(c.claims, claim)
	}
	for i := range size {
		id := string(rune('a' + i))
		n := &Node{
			ID: id, Dir: filepath.Join(dir, id), LogFile: filepath.Join(dir, id+".log"),
			Addr: addrs[i], HTTP: addrs[size+i], program: program,
		}
		var err error
		if n.Client, err = client.New(n.URL()); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		c.Nodes, peers = append(c.Nodes, n), append(peers, id+"="+n.Addr)
	}
	for _, n := range c.Nodes {
		n.Flags = append([]string{"--id", n.ID, "--dir", n.Dir, "--http", n.HTTP, "--peers", strings.Join(peers, ",")}, flags...)
	}
	return c, nil
}

// Node returns the node with an ID, or nil.
func (c *Cluster) Node(id string) *Node {
	for _, n := range c.Nodes {
		if n.ID == id {
			return n
		}
	}
	return nil
}

// Start starts the nodes that are not running, and waits until every node has
// served a linearizable read.
func (c *Cluster) Start(ctx context.Context) error {
	for _, n := range c.Nodes {
		if !n.Running() {
			if err := n.Start(); err != nil {
				return err
			}
		}
	}
	for _, n := range c.Nodes {
		if err := c.awaitServing(ctx, n); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) awaitServing(ctx context.Context, n *Node) error {
	for {
		st, err := n.Client.Status(ctx)
		if err == nil && st.Coordinator == "" {
			err = fmt.Errorf("it has no coordinator; its log ends: %s", n.lastLogLine())
		} else if err == nil {
			if _, err = n.Client.List(ctx, "", "", client.Linearizable); err == nil {
				return nil
			}
		}
		for _, other := range c.Nodes {
			if !other.Running() {
				return fmt.Errorf("node %s ended: %s", other.ID, other.Ending())
			}
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("node %s does not serve: %w", n.ID, err)
		case <-time.After(pollEvery):
		}
	}
}

// Coordinator returns the node that most nodes follow, among those that say
// that they coordinate, or nil if none does.
func (c *Cluster) Coordinator(ctx context.Context) *Node {
	var claimants []*Node
	followers := map[string]int{}
	for _, n := range c.Nodes {
		id := n.coordinator(ctx)
		followers[id]++
		if id == n.ID {
			claimants = append(claimants, n)
		}
	}
	var best *Node
	for _, n := range claimants {
		if best == nil || followers[n.ID] > followers[best.ID] {
			best = n
		}
	}
	return best
}

// Close stops the nodes that run, and gives up the ports. It deletes nothing.
func (c *Cluster) Close() error {
	var errs []error
	for _, n := range c.Nodes {
		errs = append(errs, n.Stop())
	}
	for _, claim := range c.claims {
		errs = append(errs, claim.Close())
	}
	c.claims = nil
	return errors.Join(errs...)
}
