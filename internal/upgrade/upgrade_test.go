package upgrade

import (
	"math/rand/v2"
	"net/http"
	"testing"
)

func TestRollingUpgrade(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds two programs and runs a cluster of them")
	}
	released, tree := buildReleased(t), buildTree(t)
	t.Run("data", func(t *testing.T) { t.Parallel(); upgradeData(t, released, tree) })
	t.Run("secret in UTF-16", func(t *testing.T) { t.Parallel(); upgradeSecret(t, released, tree) })
}

func upgradeData(t *testing.T, released, tree build) {
	cl := startCluster(t, released)
	a, b, c, replica := cl.nodes[0], cl.nodes[1], cl.nodes[2], cl.nodes[3]
	stop, kill := (*node).stop, (*node).kill
	checkHeirloom := leaveHeirloom(cl)

	// One voter is new. When it is emptied, only old nodes can send it a snapshot.
	a.operate("snapshot", "") // so that the new build opens an old snapshot as well as an old log
	cl.restart(a, stop, tree)
	cl.coordinate(a)
	cl.replace(a, b)
	cl.replace(c, b)
	cl.restartAll(stop)

	// Two are new. The second dies as the coordinator, so the new build finds its open votes.
	cl.coordinate(b)
	cl.restart(b, kill, tree)
	cl.coordinate(c)
	cl.replace(b, a)

	// One old node is left. When it is emptied, only new nodes can send it a snapshot.
	cl.restart(replica, stop, tree)
	cl.replace(c, a)
	cl.restart(c, stop, released)

	// What needs protocol version 2 is refused, and leaves the way back open.
	cl.coordinate(a)
	cl.refuseVersion2(a, c)
	cl.restart(a, stop, released)
	cl.restart(a, stop, tree)
	cl.restart(c, stop, tree)

	// What the mixed cluster has stored about its members must not count against any at a later start.
	for _, n := range cl.nodes {
		cl.restart(n, stop, tree)
	}
	cl.settle()
	cl.restartAll(kill)

	// Its first use closes that way.
	cl.useVersion2(a)
	cl.keepOut(released, c)
	checkHeirloom()
}

// leaveHeirloom writes a value that makes each snapshot longer than a chunk, and
// counts one under an idempotency key. It returns a check that every node has both.
func leaveHeirloom(c *cluster) (check func()) {
	value := make([]byte, 5<<19)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value) // it never fails
	expect := func(n *node, method, path, body, key, want string) {
		c.await(method+" "+path, func() error {
			got, err := n.call(method, path, body, key)
			if !unavailable(err) && (err != nil || got != want) {
				c.t.Fatalf("%s %s at %s gave %.20q, not %.20q: %v", method, path, n, got, want, err)
			}
			return err
		})
	}
	expect(c.nodes[0], http.MethodPut, "/v1/kv/heirloom", string(value), "heirloom", "")
	expect(c.nodes[0], http.MethodPost, "/v1/incr/once", "", "once", "1")
	return func() {
		for _, n := range c.nodes {
			expect(n, http.MethodGet, "/v1/kv/heirloom", "", "", string(value))
			expect(n, http.MethodPost, "/v1/incr/once", "", "once", "1")
		}
	}
}
