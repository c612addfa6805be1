package demo

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

const (
	watchEvery = 200 * time.Millisecond
	// electionWait is how long a "kill" that names no node waits for a coordinator.
	electionWait = 5 * time.Second
)

const commands = `Type a command here:
  kill ID       crash a node with SIGKILL; without an ID, the coordinator
  restart ID    start it again from its directory; without an ID, all that are down
  status        list the nodes
  quit          stop the cluster, as Ctrl-C does`

// console obeys typed commands and reports what happens to the cluster.
type console struct {
	cluster *local.Cluster
	out     io.Writer
	shape   shape
	sharded bool

	// What the user was last told.
	up          map[*local.Node]bool
	coordinator *local.Node
}

func (c *console) say(format string, args ...any) {
	_, _ = fmt.Fprintf(c.out, format+"\n", args...) // the cluster runs on, watched or not
}

func (c *console) welcome(ctx context.Context) {
	c.shape.refresh(ctx, c.cluster)
	nodes := c.cluster.Nodes
	for _, n := range nodes {
		c.up[n] = true
	}
	c.say("")
	c.listNodes()
	c.say("\n%s", c.shape.describe())
	url := func(i int) string { return nodes[i%len(nodes)].URL() }
	c.say("\nTry these in another terminal. Any node takes any request.")
	c.say("  curl -X PUT -d hello %s/v1/kv/greeting", url(0))
	c.say(`  curl -w "\n" %s/v1/kv/greeting`, url(1))
	c.say(`  curl -w "\n" -X POST %s/v1/incr/visits`, url(2))
	c.say("  curl %s/v1/kv", url(0))
	c.say("  curl %s/v1/status", url(1))
	c.say("\nWatch the cluster in a browser, on any node: %s%s", url(0), api.AdminPath)
	c.say("For kvexample get, put and cluster: export %s=%s", api.EndpointVariable, strings.Join(c.cluster.URLs(), ","))
	c.say("\n%s\n", commands)
}

func (c *console) listNodes() {
	for _, n := range c.cluster.Nodes {
		state := "down"
		if n.Running() {
			state = fmt.Sprintf("pid %d", n.Process().Pid)
		}
		c.say("  node %s  %s  %-11s  log %s", n.ID, n.URL(), state, n.LogFile)
	}
}

func (c *console) run(ctx context.Context, in io.Reader) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	lines := make(chan string)
	go readLines(ctx, in, lines)
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		c.watch(ctx)
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case line := <-lines:
			if quit := c.obey(ctx, strings.Fields(line)); quit {
				return
			}
		}
	}
}

// readLines leaves lines open at the end of the input, so the demo runs on without one.
func readLines(ctx context.Context, in io.Reader, lines chan<- string) {
	for scanner := bufio.NewScanner(in); scanner.Scan(); {
		select {
		case lines <- scanner.Text():
		case <-ctx.Done():
			return
		}
	}
}

// watch reports what has changed, by a command or from outside.
func (c *console) watch(ctx context.Context) {
	c.shape.refresh(ctx, c.cluster)
	for _, n := range c.cluster.Nodes {
		if c.up[n] && !n.Running() {
			c.reportDeath(n)
		}
	}
	now := c.cluster.Coordinator(ctx)
	if now == c.coordinator || ctx.Err() != nil {
		return
	}
	if c.coordinator = now; now == nil {
		c.say("No node coordinates%s.", c.coordinated())
	} else {
		c.say("Node %s coordinates%s now.", now.ID, c.coordinated())
	}
}

// coordinated names the shard whose coordinator the status gives.
func (c *console) coordinated() string {
	if c.sharded {
		return " shard 0"
	}
	return ""
}

// awaitCoordinator sits out an election, if enough nodes are up to hold one.
func (c *console) awaitCoordinator(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, electionWait)
	defer cancel()
	for c.coordinator == nil && c.hasQuorum() {
		select {
		case <-ctx.Done():
			return
		case <-time.After(watchEvery):
			c.watch(ctx)
		}
	}
}

func (c *console) hasQuorum() bool {
	down := 0
	for _, id := range c.shape.voters {
		if n := c.cluster.Node(id); n != nil && !c.up[n] {
			down++
		}
	}
	return down <= c.shape.crashes
}

func (c *console) reportDeath(n *local.Node) {
	delete(c.up, n)
	if n.Removed() {
		_ = c.cluster.Forget(n) // only stopping it could fail
		c.say("Node %s was removed from the cluster, and has exited.", n.ID)
		return
	}
	c.say("Node %s (pid %d) is down: %s", n.ID, n.Process().Pid, n.Ending())
	if !c.hasQuorum() {
		c.say("Too few nodes are left for a quorum: until you restart one, only status and ?stale=true reads are answered.")
	}
}

func (c *console) obey(ctx context.Context, words []string) (quit bool) {
	if len(words) == 0 {
		return false
	}
	switch verb, ids := words[0], words[1:]; verb {
	case "kill":
		if len(ids) == 0 {
			if c.awaitCoordinator(ctx); c.coordinator == nil {
				c.say("There is no coordinator to kill: name a node.")
				break
			}
			ids = []string{c.coordinator.ID}
		}
		c.each(ids, (*local.Node).Kill)
	case "restart", "start":
		if len(ids) == 0 {
			if ids = c.down(); len(ids) == 0 {
				c.say("No node is down.")
			}
		}
		c.each(ids, c.restart)
	case "status":
		c.listNodes()
		if c.coordinator != nil {
			c.say("Node %s coordinates%s.", c.coordinator.ID, c.coordinated())
			if shards := c.coordinator.View(ctx).Shards; shards != nil {
				c.say("%v", shards)
			}
		}
	case "quit", "exit":
		return true
	case "help":
		c.say("%s", commands)
	default:
		c.say("There is no command %q. %s", verb, commands)
	}
	return false
}

func (c *console) each(ids []string, do func(*local.Node) error) {
	for _, id := range ids {
		if n := c.cluster.Node(id); n == nil {
			c.say("There is no node %q.", id)
		} else if err := do(n); err != nil {
			c.say("Cannot do that: %v.", err)
		}
	}
}

func (c *console) down() (ids []string) {
	for _, n := range c.cluster.Nodes {
		if !n.Running() {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

func (c *console) restart(n *local.Node) error {
	if err := n.Start(); err != nil {
		return err
	}
	c.up[n] = true
	c.say("Node %s is starting again: %s, pid %d", n.ID, n.URL(), n.Process().Pid)
	return nil
}
