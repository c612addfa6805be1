// Package local runs a cluster of "kvexample serve" processes on loopback, for
// the demo and for tests.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

// MaxNodes is the most founders, whose IDs are a to z. Those after z are a1, b1 and so on.
const MaxNodes = 26

const (
	pollEvery     = 20 * time.Millisecond
	statusTimeout = time.Second
)

// Cluster is a set of nodes. One goroutine at a time may use it, or any one of
// its nodes; their clients are for any number.
type Cluster struct {
	Nodes []*Node

	program, dir string
	flags        []string
	made         int // how many nodes it has ever had
	claims       []io.Closer
}

// New lays out a cluster in dir, which must exist, and starts nothing. Each node
// will run the kvexample program with its own flags, and then the given ones.
func New(program, dir string, size int, flags ...string) (*Cluster, error) {
	if size < 1 || size > MaxNodes {
		return nil, fmt.Errorf("a local cluster has from 1 to %d nodes, not %d", MaxNodes, size)
	}
	c := &Cluster{program: program, dir: dir, flags: flags}
	var peers []string
	for range size {
		n, err := c.add()
		if err != nil {
			return nil, errors.Join(err, c.Close())
		}
		peers = append(peers, n.ID+"="+n.Addr)
	}
	for _, n := range c.Nodes {
		n.Flags = slices.Concat(n.Flags, []string{"--peers", strings.Join(peers, ",")}, flags)
	}
	return c, nil
}

// Add lays out a node that will join through the present ones, and does not start it.
func (c *Cluster) Add(flags ...string) (*Node, error) {
	var members []string
	for _, n := range c.Nodes {
		members = append(members, n.Addr)
	}
	n, err := c.add()
	if err != nil {
		return nil, err
	}
	n.Flags = slices.Concat(n.Flags, []string{"--listen", n.Addr, "--join", strings.Join(members, ",")}, c.flags, flags)
	return n, nil
}

// AddStandby lays out a node that will wait to be added, and does not start it.
func (c *Cluster) AddStandby() (*Node, error) {
	n, err := c.add()
	if err != nil {
		return nil, err
	}
	n.Flags = slices.Concat(n.Flags, []string{"--listen", n.Addr, "--standby"}, c.flags)
	return n, nil
}

func (c *Cluster) add() (*Node, error) {
	id := string(rune('a' + c.made%MaxNodes))
	if round := c.made / MaxNodes; round > 0 {
		id += strconv.Itoa(round)
	}
	n := &Node{ID: id, Dir: filepath.Join(c.dir, id), LogFile: filepath.Join(c.dir, id+".log"), program: c.program}
	for _, field := range []*string{&n.Addr, &n.HTTP} {
		addr, claim, err := claimPort()
		if err != nil {
			return nil, err
		}
		*field, c.claims = addr, append(c.claims, claim)
	}
	var err error
	if n.Client, err = client.New(client.Options{}, n.URL()); err != nil {
		return nil, err
	}
	n.Flags = []string{"--id", n.ID, "--dir", n.Dir, "--http", n.HTTP}
	c.Nodes, c.made = append(c.Nodes, n), c.made+1
	return n, nil
}

// Forget stops a node that the cluster has removed, if it still runs, and takes it out of Nodes.
func (c *Cluster) Forget(n *Node) error {
	c.Nodes = slices.DeleteFunc(slices.Clone(c.Nodes), func(other *Node) bool { return other == n })
	return n.Stop()
}

// URLs returns the nodes' endpoints.
func (c *Cluster) URLs() (urls []string) {
	for _, n := range c.Nodes {
		urls = append(urls, n.URL())
	}
	return urls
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

// Start starts the nodes that are not running, and waits until every node is
// ready and has served a linearizable read, or is a ready witness or a standby. It forgets
// those that turn out to have been removed.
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
	for !n.Removed() {
		st, err := n.Client.Status(ctx)
		witness := slices.ContainsFunc(st.Members, func(m api.Member) bool { return m.ID == n.ID && m.IsWitness() })
		if st.Standby || st.Ready && witness {
			return nil
		}
		if err == nil && !st.Ready {
			err = fmt.Errorf("it is not ready; its log ends: %s", n.lastLogLine())
		} else if err == nil {
			if _, err = n.Client.List(ctx, "", "", client.Linearizable); err == nil {
				return nil
			}
		}
		for _, other := range c.Nodes {
			if !other.Running() && !other.Removed() {
				return fmt.Errorf("node %s ended: %s", other.ID, other.Ending())
			}
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("node %s does not serve: %w", n.ID, err)
		case <-time.After(pollEvery):
		}
	}
	if len(c.Nodes) == 1 {
		return fmt.Errorf("node %s ended: %s", n.ID, n.Ending())
	}
	return c.Forget(n)
}

// Coordinator returns the node that most nodes follow, among those that say
// that they coordinate, or nil if none does.
func (c *Cluster) Coordinator(ctx context.Context) *Node {
	var claimants []*Node
	followers := map[string]int{}
	for _, n := range c.Nodes {
		id := n.View(ctx).Coordinator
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
