// Package nodes opens nodes on loopback, for tests that package rsmtest does not fit.
package nodes

import (
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// Founders returns the Configs of a cluster on loopback, each with an empty directory, and after Hasten.
func Founders(t testing.TB, ids ...string) (configs []rsm.Config) {
	t.Helper()
	peers := testkit.Peers(t, ids...)
	for _, id := range ids {
		configs = append(configs, rsm.Config{ID: id, Dir: t.TempDir(), Peers: peers})
		Hasten(&configs[len(configs)-1])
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

// Hasten shortens the wait of a sole founder, which listens for an earlier cluster of its own for three
// failure timeouts. It is for tests in real time in which that node gets no peer to lose.
func Hasten(cfg *rsm.Config) {
	if len(cfg.Peers) == 1 {
		cfg.FailureTimeout = 50 * time.Millisecond
	}
}
