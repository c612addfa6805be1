package upgrade

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

// cluster is three voters and a read replica under load, and what an operator does to them.
type cluster struct {
	t     *testing.T
	id    string
	nodes []*node // the read replica is the last
	load  *load
}

const voters = 3

func startCluster(t *testing.T, b build, flags ...string) *cluster {
	c := &cluster{t: t, nodes: []*node{newNode(t, "a"), newNode(t, "b"), newNode(t, "c"), newNode(t, "r")}}
	var peers, addrs []string
	for _, n := range c.nodes[:voters] {
		peers, addrs = append(peers, n.id+"="+n.addr), append(addrs, n.addr)
	}
	for i, n := range c.nodes {
		if n.flags = []string{"--peers", strings.Join(peers, ",")}; i == voters {
			n.flags = []string{"--non-voter", "--listen", n.addr, "--join", strings.Join(addrs, ",")}
		}
		n.flags = append(n.flags, flags...)
		n.start(b)
	}
	c.awaitReady(c.nodes...)
	c.id, c.load = c.nodes[0].status().Cluster, startLoad(t, c.nodes)
	c.settle()
	return c
}

// await polls until check passes. All nodes must run meanwhile, and no client may have failed.
func (c *cluster) await(what string, check func() error) {
	c.t.Helper()
	for deadline := time.Now().Add(testkit.Patience); ; time.Sleep(pace) {
		for _, n := range c.nodes {
			n.mustRun()
		}
		switch err := check(); {
		case c.t.Failed():
			c.t.FailNow()
		case err == nil:
			return
		case time.Now().After(deadline):
			c.t.Fatalf("waited %v for %s: %v", testkit.Patience, what, err)
		}
	}
}

func (c *cluster) awaitReady(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		c.await(fmt.Sprint(n, " to be ready"), func() error {
			c.checkUnharmed(n)
			_, err := n.get("/admin/ready")
			return err
		})
	}
}

// settle waits until every node serves and sees a whole cluster, and checks that none has come to harm.
func (c *cluster) settle() {
	c.t.Helper()
	c.await("every node to serve", c.load.progress())
	for _, n := range c.nodes {
		c.await(fmt.Sprint(n, " to see a whole cluster"), func() error {
			c.checkUnharmed(n)
			st := n.status()
			if st.Cluster != c.id || st.Divergence != "" || st.Totals.Repairs > 0 {
				c.t.Fatalf("%s should be an intact member of cluster %s, and says %+v", n, c.id, st)
			}
			whole := st.Ready && st.Problem == "" && st.Spare == 1 && len(st.Members) == len(c.nodes)
			for i, m := range st.Members {
				whole = whole && m.ID == c.nodes[i].id && m.Voter == (i < voters) && (m.Reachable || !m.Voter)
			}
			if !whole {
				return fmt.Errorf("it says %+v", st)
			}
			return nil
		})
	}
}

var harm = regexp.MustCompile(`(?m)^.*level=ERROR.*(diverge|differ|damaged|set aside|the node stops).*$`)

// checkUnharmed looks at what outlasts a restart, which the status does not.
func (c *cluster) checkUnharmed(n *node) {
	c.t.Helper()
	if asides, err := storage.Asides(n.dir); err != nil || len(asides) > 0 {
		c.t.Fatalf("%s has set aside %q: %v", n, asides, err)
	}
	if line := harm.Find(n.log()); line != nil {
		c.t.Fatalf("%s has logged: %s", n, line)
	}
}

// restart ends a node, starts it as a build, and waits for nothing but its ready route.
func (c *cluster) restart(n *node, end func(*node), b build) {
	c.t.Helper()
	c.t.Logf("%s restarts as the %s build", n, b.name)
	end(n)
	n.start(b)
	c.awaitReady(n)
}

// restartAll has all nodes down at once, so that each has only its directory to go by.
func (c *cluster) restartAll(end func(*node)) {
	c.t.Helper()
	c.t.Logf("all restart: %s", c.nodes)
	for _, n := range c.nodes {
		end(n)
	}
	for _, n := range c.nodes {
		n.start(n.build)
	}
	c.awaitReady(c.nodes...)
	c.settle()
}

// coordinate makes a node the coordinator, and has every node serve under it.
func (c *cluster) coordinate(n *node) {
	c.t.Helper()
	c.settle()
	c.t.Logf("%s coordinates", n)
	n.operate("transfer", fmt.Sprintf(`{"id":%q}`, n.id))
	c.settle()
}

// replace empties a node and starts it as it was. The others drop their logs first, so it needs a snapshot.
func (c *cluster) replace(n, coordinator *node) {
	c.t.Helper()
	for _, other := range slices.DeleteFunc(slices.Clone(c.nodes), func(other *node) bool { return other == n }) {
		other.operate("snapshot", "")
	}
	c.coordinate(coordinator)
	c.t.Logf("%s is emptied", n)
	n.stop()
	c.checkUnharmed(n)
	testkit.Must(c.t, os.RemoveAll(n.dir))
	n.start(n.build)
	c.awaitReady(n)
	c.settle()
	if n.status().Totals.Installs == 0 {
		c.t.Fatalf("%s has caught up without a snapshot", n)
	}
}
