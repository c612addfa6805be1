package importtest

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
	"github.com/heardof/heardof/raftcompat/raftimport"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

type raftNode struct {
	*raft.Raft
	dir     string
	fsm     *recorder.FSM
	store   store
	network *raft.InmemTransport
}

// raftCluster is three nodes of hashicorp/raft with real stores, in virtual time.
type raftCluster struct {
	t     *testing.T
	nodes []*raftNode
	acked map[string]uint64 // the index that each key's client was told
}

func startRaft(t *testing.T, root string, open func(string) (store, error)) *raftCluster {
	c := &raftCluster{t: t, acked: map[string]uint64{}}
	var members raft.Configuration
	for _, id := range []string{"a", "b", "c"} {
		n := &raftNode{dir: filepath.Join(root, id), fsm: &recorder.FSM{}}
		conf, home := raft.DefaultConfig(), filepath.Join(n.dir, "raft")
		conf.LocalID, conf.LogOutput, conf.TrailingLogs = raft.ServerID(id), io.Discard, 5
		snapshots := must(raft.NewFileSnapshotStore(home, 2, io.Discard))
		n.store = must(open(home))
		_, n.network = raft.NewInmemTransport(raft.ServerAddress(id))
		for _, other := range c.nodes {
			n.network.Connect(other.network.LocalAddr(), other.network)
			other.network.Connect(n.network.LocalAddr(), n.network)
		}
		n.Raft = must(raft.NewRaft(conf, n.fsm, n.store, n.store, snapshots, n.network))
		c.nodes, members.Servers = append(c.nodes, n), append(members.Servers, raft.Server{ID: conf.LocalID, Address: n.network.LocalAddr()})
	}
	testkit.Must(t, c.nodes[0].BootstrapCluster(members).Error())
	return c
}

// leader lets elections and replication run their course.
func (c *raftCluster) leader() *raftNode {
	time.Sleep(30 * time.Second)
	i := slices.IndexFunc(c.nodes, func(n *raftNode) bool { return n.State() == raft.Leader })
	if i < 0 {
		c.t.Fatal("raft has no leader")
	}
	return c.nodes[i]
}

func (c *raftCluster) write(n *raftNode, prefix string, count int) (err error) {
	futures := map[string]raft.ApplyFuture{}
	for i := range count {
		key := fmt.Sprint(prefix, i)
		futures[key] = n.ApplyLog(raft.Log{Data: []byte(key), Extensions: []byte("of " + key)}, 0)
	}
	for key, f := range futures {
		if err = errors.Join(err, f.Error()); f.Error() == nil {
			c.acked[key] = f.Index()
		}
	}
	return err
}

// history has two snapshots, and a tail with a no-op, a barrier and configurations.
// It ends with a deposed leader whose log is the longest, and was never committed.
func (c *raftCluster) history() (last, deposed *raftNode) {
	for _, prefix := range []string{"first", "second"} {
		testkit.Must(c.t, c.write(c.leader(), prefix, 100))
		c.leader()
		for _, n := range c.nodes {
			testkit.Must(c.t, n.Snapshot().Error())
		}
	}
	deposed = c.leader()
	testkit.Must(c.t, c.write(deposed, "tail", 100))
	testkit.Must(c.t, deposed.Barrier(0).Error())
	testkit.Must(c.t, deposed.AddNonvoter("d", "d", 0, 0).Error())
	testkit.Must(c.t, c.write(deposed, "between", 3))
	testkit.Must(c.t, deposed.RemoveServer("d", 0, 0).Error())
	c.leader()

	deposed.network.DisconnectAll()
	for _, n := range c.nodes {
		n.network.Disconnect(deposed.network.LocalAddr())
	}
	if c.write(deposed, "overruled", 40) == nil {
		c.t.Fatal("a leader that was cut off has committed")
	}
	last = c.leader()
	testkit.Must(c.t, c.write(last, "last", 10))
	testkit.Must(c.t, last.Barrier(0).Error())
	if deposed.LastIndex() <= last.LastIndex() {
		c.t.Fatal("the deposed leader's log is not the longest")
	}
	return last, deposed
}

func TestARaftClusterMovesWithEveryKeyAtItsIndex(t *testing.T) {
	for name, open := range stores {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			var old *raftCluster
			var last, deposed *raftNode
			var dirs []string
			synctest.Test(t, func(t *testing.T) {
				old = startRaft(t, root, open)
				defer func() {
					for _, n := range old.nodes {
						testkit.Must(t, errors.Join(n.Shutdown().Error(), n.store.Close()))
						dirs = append(dirs, n.dir)
					}
					time.Sleep(time.Minute) // for what Shutdown does not wait for
				}()
				last, deposed = old.history()
			})

			before := fingerprint(t, dirs...)
			cfg := raftimport.Config{Sources: sources(dirs...), Backup: filepath.Join(root, "backup"), Dir: filepath.Join(root, "new", "a")}
			report, err := raftimport.Import(t.Context(), cfg)
			testkit.Must(t, err)
			wantUnchanged(t, before, dirs...)
			if dirs[report.Chosen] == deposed.dir || report.Index != last.LastIndex() || len(report.Warnings) > 0 || len(report.Servers) != 3 ||
				!strings.Contains(report.String(), "a snapshot at index 202 and 113 commands") {
				t.Fatalf("raft ended at index %d, and the report is %#v", last.LastIndex(), report)
			}
			synctest.Test(t, func(t *testing.T) { serve(t, cfg, report, old.acked, last.fsm.Entries()) })
		})
	}
}

// serve founds a cluster on an import, and has a new node get the state from the others.
func serve(t *testing.T, imported raftimport.Config, report raftimport.Report, acked map[string]uint64, entries []recorder.Entry) {
	adapters := map[string]*adapter.Adapter{}
	c := rsmtest.Open(t, 3, func(cfg rsm.Config) (*rsm.Node, *recorder.FSM, error) {
		switch {
		case cfg.ID == "a":
			cfg.Store, cfg.Dir = nil, imported.Dir
		case cfg.ID != "d":
			backup := must(os.Open(imported.Backup))
			_, err := rsm.RestoreBackup(cfg.Dir, backup)
			testkit.Must(t, errors.Join(err, backup.Close()))
			cfg.Store = nil
		}
		fsm := &recorder.FSM{}
		adapters[cfg.ID] = adapter.New(fsm, 0)
		node, err := rsm.Open(cfg, adapters[cfg.ID])
		return node, fsm, err
	})

	leader := c.Settle()
	fence, _, err := c.Node(leader).Lead(t.Context())
	testkit.Must(t, err)
	call := adapters[leader].NewCall(raft.Log{Data: []byte("new")}, fence)
	defer call.Close()
	result, err := c.Node(leader).Submit(t.Context(), rsm.Proposal{Command: call.Command, Term: fence}).Wait(t.Context())
	testkit.Must(t, err)
	l := call.Response().(*raft.Log)
	if result.Index != report.Index+1 || l.Index != result.Index || l.Term != report.Term+1 {
		t.Errorf("after index %d of term %d, the first command has the result %+v and the log %+v", report.Index, report.Term, result, l)
	}
	entries = append(entries, recorder.Entry{Index: l.Index, Term: l.Term, Data: "new", AppendedAt: l.AppendedAt})
	acked["new"] = result.Index

	c.Add("d")
	c.Settle()
	for _, id := range []string{"a", "b", "c", "d"} {
		var got []recorder.Entry
		c.Read(id, func(fsm *recorder.FSM) { got = fsm.Entries() })
		wantEntries(t, got, entries)
		for _, e := range got {
			if e.Index != acked[e.Data] {
				t.Errorf("%s has %s at index %d, and its client was told %d", id, e.Data, e.Index, acked[e.Data])
			}
		}
		if len(got) != 314 || len(acked) != 314 {
			t.Errorf("%s has %d of %d keys, want 314", id, len(got), len(acked))
		}
	}
}
