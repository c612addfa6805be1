// Package rsmtest runs a cluster in memory, for the tests of a service.
//
// The nodes are real ones. Only their network and their stores are in memory, so a
// cluster opens no port. Inside [testing/synctest.Test] it also takes no time: a
// failover or an hour's wait costs only its computing.
//
// A cluster ends with its test, and prints the nodes' last logs if that has failed.
// A node that has stopped by itself, as after a panic in its FSM, fails the test,
// unless it was removed or the test has passed it to Stop, Restart or Wipe.
//
// Package sim is for another job: it checks that an FSM is deterministic.
package rsmtest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/typed"
)

const founders = "abcdefghijklmnopqrstuvwxyz"

// Node is what a cluster needs of a node. An [rsm.Node] or a [typed.Node] is one,
// and so is a type that embeds either.
type Node interface {
	Read(ctx context.Context, fn func()) error
	Status() rsm.Status
	Err() error
	Close() error
}

// Cluster is nodes of type N, each with a state of type S, which is usually its FSM.
//
// Its methods end the test when they cannot do their job, so call them from the
// test's goroutine. Node, State and Addr may be called from any, with a known ID.
type Cluster[N Node, S any] struct {
	t       testing.TB
	open    func(rsm.Config) (N, S, error)
	adjust  []func(*rsm.Config)
	network *memnet.Network
	dir     string
	logs    logTail
	sides   int // how many partitions there have been

	// mu guards the list, and each machine's node and state. Nothing waits while
	// holding it, which would stop the clock of testing/synctest.
	mu       sync.Mutex
	machines []*machine[N, S]
}

// New founds a cluster of nodes with the IDs "a", "b", "c" and so on, and returns once
// it has settled. It calls newFSM at each start of a node.
//
// The adjust functions may change a node's Config before each start. That has the ID,
// the addresses, Listener, Dial and Logger, a Store in memory, and an empty Dir that
// lasts as long as the Store. Set Store to nil to have the node keep its data in Dir.
func New[F rsm.FSM](t testing.TB, size int, newFSM func() F, adjust ...func(*rsm.Config)) *Cluster[*rsm.Node, F] {
	t.Helper()
	return Open(t, size, withFSM(t, newFSM, func(cfg rsm.Config, fsm F) (*rsm.Node, error) { return rsm.Open(cfg, fsm) }), adjust...)
}

// NewTyped is [New] for a typed FSM, with the default codec.
func NewTyped[C, R any, F typed.FSM[C, R]](t testing.TB, size int, newFSM func() F, adjust ...func(*rsm.Config)) *Cluster[*typed.Node[C, R], F] {
	t.Helper()
	return Open(t, size, withFSM(t, newFSM, func(cfg rsm.Config, fsm F) (*typed.Node[C, R], error) { return typed.Open(cfg, fsm, nil) }), adjust...)
}

func withFSM[N, F any](t testing.TB, newFSM func() F, open func(rsm.Config, F) (N, error)) func(rsm.Config) (N, F, error) {
	t.Helper()
	if newFSM == nil {
		t.Fatal("rsmtest: the function that makes an FSM is nil")
	}
	var used []F
	return func(cfg rsm.Config) (none N, fsm F, err error) {
		fsm = newFSM()
		if slices.ContainsFunc(used, func(f F) bool { return samePointer(f, fsm) }) {
			return none, fsm, fmt.Errorf("its %T has been used before, but each start of a node needs a new one", fsm)
		}
		used = append(used, fsm)
		node, err := open(cfg, fsm)
		return node, fsm, err
	}
}

// Open is [New] for code that opens its node itself. At each start of a node, open
// must pass on the Config that it is given, and return the node with whatever the
// test wants to look at. A [rsm.DurableFSM] can keep its files in the Config's Dir.
//
// If the state is an [io.Closer], it is closed after its node.
func Open[N Node, S any](t testing.TB, size int, open func(rsm.Config) (N, S, error), adjust ...func(*rsm.Config)) *Cluster[N, S] {
	t.Helper()
	if size < 1 || size > len(founders) {
		t.Fatalf("rsmtest: the size is %d, but must be from 1 to %d", size, len(founders))
	}
	if open == nil {
		t.Fatal("rsmtest: the function that opens a node is nil")
	}
	c := &Cluster[N, S]{t: t, open: open, adjust: adjust, network: memnet.New(link(false)), dir: t.TempDir()}
	t.Cleanup(c.end)
	peers := map[string]string{}
	for _, id := range founders[:size] {
		m := c.newMachine(string(id))
		m.peers, peers[m.id] = peers, m.addr()
	}
	for _, m := range c.machines {
		c.start(m)
	}
	c.Settle()
	return c
}

// Node returns the node that last started with an ID. It may have stopped since.
func (c *Cluster[N, S]) Node(id string) N {
	c.t.Helper()
	m := c.find(id)
	c.mu.Lock()
	defer c.mu.Unlock()
	return m.node
}

// State returns the state of that node. A running node changes its FSM at any time,
// so look into one only in a read function; see [Cluster.Read].
func (c *Cluster[N, S]) State(id string) S {
	c.t.Helper()
	m := c.find(id)
	c.mu.Lock()
	defer c.mu.Unlock()
	return m.state
}

// Addr returns a node's host:port. It means something only to this cluster's nodes.
func (c *Cluster[N, S]) Addr(id string) string {
	c.t.Helper()
	return c.find(id).addr()
}

// Read calls fn with a node's state, once that holds every command that has been
// acknowledged. It needs a quorum, as [rsm.Node.Read] does.
func (c *Cluster[N, S]) Read(id string, fn func(S)) {
	c.t.Helper()
	m := c.find(id)
	ctx, cancel := context.WithTimeout(context.Background(), m.patience())
	defer cancel()
	if err := m.node.Read(ctx, func() { fn(m.state) }); err != nil {
		c.t.Fatalf("rsmtest: read at %q: %v", id, err)
	}
}

// Add starts a further node, which joins the cluster. It does not wait for that.
// Its adjust functions run after the cluster's, and can make it a read replica, say. If they
// set Standby, the node waits until the test adds its [Cluster.Addr] with ChangeMembers.
func (c *Cluster[N, S]) Add(id string, adjust ...func(*rsm.Config)) {
	c.t.Helper()
	var join []string
	for _, m := range c.machines {
		if m.id == id {
			c.t.Fatalf("rsmtest: there is a node %q already; Restart starts it again", id)
		}
		if m.running() {
			join = append(join, m.addr())
		}
	}
	m := c.newMachine(id)
	m.join, m.adjust = join, adjust
	c.start(m)
}

// Stop closes nodes and keeps their data. A coordinator hands over as it closes; for a
// crash, [Cluster.Partition] it first.
func (c *Cluster[N, S]) Stop(ids ...string) {
	c.t.Helper()
	for _, m := range c.some("Stop", ids) {
		c.stop(m)
	}
}

// Restart stops those of the nodes that run, and then starts them all, each with a new
// state and the data that it has. It does not wait for them; [Cluster.Settle] does.
func (c *Cluster[N, S]) Restart(ids ...string) {
	c.t.Helper()
	machines := c.some("Restart", ids)
	c.Stop(ids...)
	for _, m := range machines {
		c.start(m)
	}
}

// Wipe stops nodes and discards their data, as the loss of a disk would.
// After [Cluster.Restart], they get it back from the others.
func (c *Cluster[N, S]) Wipe(ids ...string) {
	c.t.Helper()
	for _, m := range c.some("Wipe", ids) {
		c.stop(m)
		c.wipe(m)
	}
}

// Partition cuts some nodes off from all others, until [Cluster.Heal]. They still reach
// each other. Nobody is told: messages just stop arriving. Each call makes a further side.
func (c *Cluster[N, S]) Partition(ids ...string) {
	c.t.Helper()
	c.sides++
	for _, m := range c.some("Partition", ids) {
		m.side = c.sides
	}
	c.wire()
}

// Heal ends all partitions.
func (c *Cluster[N, S]) Heal() {
	for _, m := range c.machines {
		m.side = 0
	}
	c.wire()
}

func (c *Cluster[N, S]) wire() {
	for _, from := range c.machines {
		for _, to := range c.machines {
			c.network.SetLink(from.host, to.host, link(from.side != to.side))
		}
	}
}

// A link has some delay, or a client in a loop would keep the clock of testing/synctest from moving.
func link(cut bool) memnet.Link { return memnet.Link{Delay: 100 * time.Microsecond, Cut: cut} }
