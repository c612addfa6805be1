package boltfsm

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

// member is a node's FSM, and what the node has asked of it since it started.
type member struct {
	*FSM
	file              string
	applies, restores int
}

func (m *member) ApplyBatch(indexes []uint64, cmds [][]byte) [][]byte {
	m.applies += len(cmds)
	return m.FSM.ApplyBatch(indexes, cmds)
}

func (m *member) Restore(r io.Reader) error {
	m.restores++
	return m.FSM.Restore(r)
}

type cluster struct {
	*rsmtest.Cluster[*rsm.Node, *member]
	t *testing.T
}

func inCluster(t *testing.T, size int, test func(*testing.T, cluster)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, cluster{rsmtest.Open(t, size, func(cfg rsm.Config) (node *rsm.Node, m *member, err error) {
			m = &member{file: filepath.Join(cfg.Dir, "state.db")}
			if m.FSM, err = Open(m.file); err == nil {
				node, err = rsm.Open(cfg, m)
			}
			return node, m, err
		}), t})
	})
}

func (c cluster) raise(id string, times int) {
	for range times {
		_, err := c.Node(id).Propose(testkit.Deadline(c.t), []byte("x"))
		testkit.Must(c.t, err)
	}
}

func (c cluster) expect(x uint64, applies, restores int, ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		c.Read(id, func(m *member) {
			if got, err := m.Get("x"); err != nil || got != x || m.applies != applies || m.restores != restores {
				c.t.Errorf("%s has %d (%v) after %d commands and %d restores, want %d, %d and %d",
					id, got, err, m.applies, m.restores, x, applies, restores)
			}
		})
	}
}

func TestARestartRestoresAndRepeatsNothing(t *testing.T) {
	inCluster(t, 3, func(t *testing.T, c cluster) {
		all := []string{"a", "b", "c"}
		c.raise("a", 10)
		c.expect(10, 10, 0, all...)
		for _, id := range all {
			testkit.Must(t, c.Node(id).Snapshot(testkit.Deadline(t)))
		}
		c.raise("b", 5)
		c.expect(15, 15, 0, all...)
		c.Restart(all...)
		c.raise("c", 1)
		c.expect(16, 1, 0, all...)
	})
}

func TestLostCommitsAreAppliedAgain(t *testing.T) {
	inCluster(t, 1, func(t *testing.T, c cluster) {
		file := c.State("a").file
		c.raise("a", 3)
		c.Stop("a")
		old, err := os.ReadFile(file)
		testkit.Must(t, err)
		c.Restart("a")
		c.raise("a", 4)
		c.Stop("a")
		testkit.Must(t, os.WriteFile(file, old, 0o600))
		c.Restart("a")
		c.expect(7, 4, 0, "a")
	})
}

func TestANewNodeGetsTheState(t *testing.T) {
	inCluster(t, 1, func(t *testing.T, c cluster) {
		c.raise("a", 10)
		testkit.Must(t, c.Node("a").Snapshot(testkit.Deadline(t)))
		c.raise("a", 2)
		c.Add("b")
		c.expect(12, 2, 1, "b")
		c.Restart("b")
		c.raise("b", 1)
		c.expect(13, 1, 0, "b")
	})
}

func TestAFullDiskStopsTheNodeAndLosesNothing(t *testing.T) {
	inCluster(t, 1, func(t *testing.T, c cluster) {
		c.raise("a", 1)
		c.Read("a", func(m *member) { m.db.MaxSize = 1 })
		long := strings.Repeat("n", 30000)
		var sent uint64
		var err error
		for ; err == nil && sent < 2000; sent++ {
			_, err = c.Node("a").Propose(testkit.Deadline(t), fmt.Append(nil, long, sent))
		}
		if !errors.Is(err, rsm.ErrOutcomeUnknown) || !strings.Contains(err.Error(), "maximum size") {
			t.Fatal(err)
		}
		c.Restart("a")
		c.expect(1, 1, 0, "a")
		holds(t, c.State("a").FSM, 1+sent, fmt.Sprint(long, sent-1), 1)
	})
}
