package boltfsm

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// member is a real node, and what it has asked of its FSM since it started.
type member struct {
	*FSM
	t                 *testing.T
	cfg               rsm.Config
	file              string
	node              *rsm.Node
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

func newMember(t *testing.T, cfg rsm.Config) *member {
	cfg.Dir = t.TempDir()
	m := &member{t: t, cfg: cfg, file: filepath.Join(t.TempDir(), "state.db")}
	m.start()
	t.Cleanup(m.stop)
	return m
}

func found(t *testing.T, ids ...string) (members []*member) {
	peers := testkit.Peers(t, ids...)
	for _, id := range ids {
		members = append(members, newMember(t, rsm.Config{ID: id, Peers: peers}))
	}
	return members
}

func (m *member) start() {
	var err error
	m.applies, m.restores = 0, 0
	m.FSM, err = Open(m.file)
	testkit.Must(m.t, err)
	m.node, err = rsm.Open(m.cfg, m)
	testkit.Must(m.t, err)
}

func (m *member) stop() { testkit.Must(m.t, errors.Join(m.node.Close(), m.Close())) }

func (m *member) raise(times int) {
	for range times {
		_, err := m.node.Propose(testkit.Deadline(m.t), []byte("x"))
		testkit.Must(m.t, err)
	}
}

func (m *member) expect(x uint64, applies, restores int) {
	m.t.Helper()
	testkit.Must(m.t, m.node.Read(testkit.Deadline(m.t), func() {
		if got, err := m.Get("x"); err != nil || got != x || m.applies != applies || m.restores != restores {
			m.t.Errorf("%s has %d (%v) after %d commands and %d restores, want %d, %d and %d",
				m.cfg.ID, got, err, m.applies, m.restores, x, applies, restores)
		}
	}))
}

func TestARestartRestoresAndRepeatsNothing(t *testing.T) {
	members := found(t, "a", "b", "c")
	members[0].raise(10)
	for _, m := range members {
		m.expect(10, 10, 0)
	}
	for _, m := range members {
		testkit.Must(t, m.node.Snapshot(testkit.Deadline(m.t)))
	}
	members[1].raise(5)
	for _, m := range members {
		m.expect(15, 15, 0)
	}
	for _, m := range members {
		m.stop()
	}
	for _, m := range members {
		m.start()
	}
	members[2].raise(1)
	for _, m := range members {
		m.expect(16, 1, 0)
	}
}

func TestLostCommitsAreAppliedAgain(t *testing.T) {
	m := found(t, "a")[0]
	m.raise(3)
	m.stop()
	old, err := os.ReadFile(m.file)
	testkit.Must(t, err)
	m.start()
	m.raise(4)
	m.stop()
	testkit.Must(t, os.WriteFile(m.file, old, 0o600))
	m.start()
	m.expect(7, 4, 0)
}

func TestANewNodeGetsTheState(t *testing.T) {
	a := found(t, "a")[0]
	a.raise(10)
	testkit.Must(t, a.node.Snapshot(testkit.Deadline(t)))
	a.raise(2)
	b := newMember(t, rsm.Config{ID: "b", Join: []string{a.cfg.Peers["a"]}, Listen: testkit.Address(t)})
	b.expect(12, 2, 1)
	b.stop()
	b.start()
	b.raise(1)
	b.expect(13, 1, 0)
}

func TestAFullDiskStopsTheNodeAndLosesNothing(t *testing.T) {
	m := found(t, "a")[0]
	m.raise(1)
	testkit.Must(t, m.node.ReadStale(func() { m.db.MaxSize = 1 }))
	long := strings.Repeat("n", 30000)
	var sent uint64
	var err error
	for ; err == nil && sent < 2000; sent++ {
		_, err = m.node.Propose(testkit.Deadline(m.t), fmt.Append(nil, long, sent))
	}
	if !errors.Is(err, rsm.ErrOutcomeUnknown) || !strings.Contains(err.Error(), "maximum size") {
		t.Fatal(err)
	}
	m.stop()
	m.start()
	m.expect(1, 1, 0)
	holds(t, m.FSM, 1+sent, fmt.Sprint(long, sent-1), 1)
}
