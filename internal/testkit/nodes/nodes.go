// Package nodes opens small clusters of real nodes for tests.
package nodes

import (
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// Founders returns the Configs of a cluster on loopback, each with an empty directory.
func Founders(t testing.TB, ids ...string) (configs []rsm.Config) {
	t.Helper()
	peers := testkit.Peers(t, ids...)
	for _, id := range ids {
		configs = append(configs, rsm.Config{ID: id, Dir: t.TempDir(), Peers: peers})
	}
	return configs
}

// Open opens a node, and closes it when the test ends.
func Open(t testing.TB, cfg rsm.Config, fsm rsm.FSM) *rsm.Node {
	t.Helper()
	node, err := rsm.Open(cfg, fsm)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, node.Close()) })
	return node
}

// Ready founds a cluster, and returns once its members are all ready and reach each other.
func Ready(t testing.TB, newFSM func() rsm.FSM, ids ...string) (all []*rsm.Node) {
	t.Helper()
	for _, cfg := range Founders(t, ids...) {
		all = append(all, Open(t, cfg, newFSM()))
	}
	for _, node := range all {
		testkit.Await(t, "the node is ready", func() bool {
			st := node.Status()
			return st.Ready && st.Spare == (len(ids)-1)/2
		})
	}
	return all
}
