package raftcompat_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat"
	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/rsm"
)

// These tests are of what raftcompat adds to raft, or does otherwise.

func (s *server) compat() *raftcompat.Raft { return s.consensus.(*raftcompat.Raft) }

func TestAFollowerForwardsInOrderThroughAFailover(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		leader, follower, third := c.define("m"), c.define("z"), c.define("a")
		follower.options.Forward = true
		c.start(c.servers...)
		c.fails(follower.Apply([]byte("k=no"), 0), raft.ErrNotLeader)
		c.grow(c.servers...)
		equal(c, "the response", c.apply(follower, "k=0").Response().(*receipt).value, "0")
		c.fails(follower.Barrier(0), raft.ErrNotLeader)

		c.cut(leader, true)
		first, second := follower.Apply([]byte("k=1"), 0), follower.Apply([]byte("k=2"), 0)
		c.ok(first)
		c.ok(second)
		c.holds("012", follower, third)

		c.leader(follower, third)
		if follower.State() == raft.Leader {
			c.ok(follower.LeadershipTransferToServer(third.id, third.addr))
		}
		c.cut(third, true)
		c.fails(follower.Apply([]byte("k=3"), 0), raft.ErrLeadershipLost)
		c.fails(follower.Apply([]byte("k=4"), 0), raft.ErrNotLeader)
		c.refused(follower.Snapshot(), "needs a leader")
	})
}

func TestTheTimeoutBoundsOnlyTheWaitForRoom(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		s := c.define("a")
		s.options = raftcompat.Options{InMemory: true, Tune: func(cfg *rsm.Config) { cfg.MaxWaiting, cfg.MaxCommandBytes = 1, 1000 }}
		c.start(s)
		c.grow(s)
		c.ok(s.Apply([]byte("k=x"), time.Nanosecond))
		equal(c, "whether a large log is refused", errors.Is(s.Apply(make([]byte, 1000), 0).Error(), rsm.ErrTooLarge), true)

		var queued []raft.Future
		for cmd := "wait"; ; cmd = "k=x" {
			began := time.Now()
			f := s.Apply([]byte(cmd), 10*time.Millisecond)
			if took := time.Since(began); took > 0 {
				equal(c, "the wait", took, 10*time.Millisecond)
				c.fails(f, raft.ErrEnqueueTimeout)
				break
			}
			queued = append(queued, f)
			time.Sleep(time.Microsecond)
		}
		time.Sleep(time.Second) // the timeouts of those that found room pass
		for _, f := range queued {
			c.ok(f)
		}
		equal(c, "the logs applied", len(s.kv.get()), len(queued))
	})
}

func TestALeaderStepsDownWhileNobodyReadsNotifyCh(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		notify := make(chan bool)
		c.define("m").conf.NotifyCh = notify
		c.define("z")
		c.start(c.servers...)
		c.grow(c.servers...)
		s := c.servers[0]
		c.cut(s, true)
		c.fails(s.Apply([]byte("k=1"), 0), raft.ErrLeadershipLost)
		equal(c, "whether it leads", s.State() == raft.Leader, false)
		equal(c, "the notifications", [2]bool{<-notify, <-notify}, [2]bool{true, false})
	})
}

func TestChangesThatRaftWouldRiskAreRefused(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		leader, second, third := c.three()
		absent := c.define("b")
		adding := leader.AddVoter(absent.id, absent.addr, 0, 0)
		c.fails(leader.RemoveServer(second.id, 0, time.Second), raft.ErrEnqueueTimeout)
		c.refused(adding, "does not answer")
		c.stop(third)
		time.Sleep(time.Second)
		c.refused(leader.RemoveServer(second.id, 0, 0), "no live quorum")
		c.configured(voters(leader, second, third), leader)

		adding = leader.AddVoter(absent.id, absent.addr, 0, 0)
		c.cut(leader, true)
		c.fails(adding, raft.ErrLeadershipLost)
	})
}

func TestWhatIsDoneThroughTheNodeReachesTheFSM(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		leader, second, third := c.three()
		_, err := second.compat().Node().Propose(c.Context(), []byte("k=1"))
		testkit.Must(c, err)
		c.holds("1", c.servers...)
		before := leader.Stats()["latest_configuration_index"]
		testkit.Must(c, second.compat().Node().RemoveMember(c.Context(), string(third.id)))
		c.await("the configuration's log", func() bool { return leader.Stats()["latest_configuration_index"] != before })
		c.configured(voters(leader, second), leader, second)

		time.Sleep(5 * time.Second)
		c.stop(third)
		c.start(third)
		equal(c, "whether a removed server has state", third.compat().HasExistingState(), true)
		c.fails(third.BootstrapCluster(voters(third)), raft.ErrCantBootstrap)
	})
}

func TestAPanicInTheFSMShutsTheNodeDown(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		s := c.define("a")
		var logs bytes.Buffer
		s.conf.LogOutput, s.conf.LogLevel = &logs, "ERROR"
		c.start(s)
		c.grow(s)
		c.fails(s.Apply([]byte("panic"), 0), raft.ErrLeadershipLost)
		equal(c, "the state", s.State(), raft.Shutdown)
		c.stop(s)
		if got := logs.String(); !strings.Contains(got, "[ERROR] raft: the node stops: node=a") || !strings.Contains(got, "told to") || strings.Contains(got, "[INFO]") {
			c.Errorf("the log is %s", got)
		}
	})
}

func (c *cluster) restore(backup []byte, ids ...raft.ServerID) (servers []*server) {
	for _, id := range ids {
		s := c.define(id)
		_, err := rsm.RestoreBackup(s.options.Dir, bytes.NewReader(backup))
		testkit.Must(c, err)
		s.conf.NoSnapshotRestoreOnStart = true // which must not lose the backup
		c.start(s)
		equal(c, "whether it has state", s.compat().HasExistingState(), false)
		servers = append(servers, s)
	}
	return servers
}

func TestAnImportAndThenABackupFoundNewClusters(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		old := raft.EncodeConfiguration(raft.Configuration{Servers: []raft.Server{{ID: "m", Address: "old:1"}}})
		tail := []*raft.Log{{Index: 40, Term: 7, Type: raft.LogConfiguration, Data: old}, {Index: 41, Term: 7, Data: []byte("k=1")}}
		var backup bytes.Buffer
		testkit.Must(c, rsm.WriteBackup(&backup, 41, &adapter.Import{Index: 41, Term: 7, Tail: func(yield func(*raft.Log, error) bool) {
			_ = yield(tail[0], nil) && yield(tail[1], nil)
		}}))
		first := c.restore(backup.Bytes(), "m", "z", "a")
		c.ok(first[0].BootstrapCluster(voters(first...)))
		got := c.apply(c.leader(first...), "k=2").Response().(*receipt)
		equal(c, "the value", got.value, "12")
		equal(c, "the index and term", [2]uint64{got.log.Index, got.log.Term}, [2]uint64{44, 8})
		c.configured(voters(first...), first...)

		backup.Reset()
		_, err := first[1].compat().Node().Backup(c.Context(), &backup)
		testkit.Must(c, err)
		c.stop(first...)
		next := slices.Concat(c.restore(backup.Bytes(), "a"), c.add("m")) // the same IDs, at new addresses
		c.grow(next...)
		c.apply(next[0], "k=3")
		c.holds("123", next...)
		c.configured(voters(next...), next...)
	})
}

func TestTheRecordOfABootstrapIsCheckedAndThenRemoved(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		s := c.add("a")[0]
		record := filepath.Join(s.options.Dir, "raftcompat-bootstrap.json")
		c.refused(s.BootstrapCluster(raft.Configuration{Servers: []raft.Server{{ID: "a", Address: s.addr}, {ID: "b", Address: "nowhere"}}}), "not host:port")
		c.stop(s)
		for text, want := range map[string]string{`{"Version":2}`: "newer format", `{"Vers`: "damaged", `{"Version":1}`: "at least one voter"} {
			_, err := os.Stat(record)
			equal(c, "whether there is a record", err == nil, false)
			testkit.Must(c, os.WriteFile(record, []byte(text), 0o600))
			_, err = raftcompat.NewRaft(s.conf, s.kv, raftcompat.Options{Dir: s.options.Dir, Bind: "127.0.0.1:0"})
			c.refused(failure{err}, want)
			testkit.Must(c, os.Remove(record))
		}
		testkit.Must(c, os.WriteFile(record, []byte(`{"Version":1,"Servers":[{"Suffrage":0,"ID":"a","Address":"10.0.0.1:7000"}]}`), 0o600))
		c.start(s)
		c.leader(s)
		c.await("the record to go", func() bool {
			_, err := os.Stat(record)
			return errors.Is(err, os.ErrNotExist)
		})
	})
}

func TestAClusterMayReachANodeBetweenItsCheckAndItsBootstrap(t *testing.T) {
	on(t, newCompat, func(c *cluster) {
		s := c.add("a", "b")
		equal(c, "whether it has state", s[1].compat().HasExistingState(), false)
		c.ok(s[0].BootstrapCluster(voters(s...)))
		c.apply(c.leader(s...), "k=1")
		c.holds("1", s...)
		c.ok(s[1].BootstrapCluster(voters(s...)))
		c.fails(s[1].BootstrapCluster(voters(s...)), raft.ErrCantBootstrap)
	})
}

type failure struct{ err error }

func (f failure) Error() error { return f.err }

func quietConfig(id raft.ServerID) *raft.Config {
	conf := raft.DefaultConfig()
	conf.LocalID, conf.LogOutput = id, io.Discard
	return conf
}

func boltFile(t *testing.T, path string, buckets ...string) *bbolt.DB {
	t.Helper()
	testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	db, err := bbolt.Open(path, 0o600, nil)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, db.Close()) })
	for _, name := range buckets {
		testkit.Must(t, db.Update(func(tx *bbolt.Tx) error {
			_, err := tx.CreateBucket([]byte(name))
			return err
		}))
	}
	return db
}

func TestADirectoryOfRaftsIsRefusedAndOneOfTheFSMsIsNot(t *testing.T) {
	t.Parallel()
	for name, fill := range map[string]func(path string){
		"raft.db":     func(path string) { boltFile(t, path, "logs", "conf") },
		"raft/stable": func(path string) { testkit.Must(t, boltFile(t, path, "logs", "conf").Close()) },
		"wal":         func(path string) { testkit.Must(t, boltFile(t, filepath.Join(path, "wal-meta.db")).Close()) },
		"snapshots": func(path string) {
			store, err := raft.NewFileSnapshotStore(filepath.Dir(path), 1, io.Discard)
			testkit.Must(t, err)
			sink, err := store.Create(1, 5, 1, raft.Configuration{}, 0, &raft.InmemTransport{})
			testkit.Must(t, err)
			testkit.Must(t, sink.Close())
		},
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, filepath.FromSlash(name))
		fill(path)
		for range 2 { // the first refusal must leave nothing that makes it a directory of ours
			_, err := raftcompat.NewRaft(quietConfig("a"), &kv{}, raftcompat.Options{Dir: dir, Bind: "127.0.0.1:0"})
			(&cluster{T: t}).refused(failure{err}, path)
		}
	}
	dir := t.TempDir()
	boltFile(t, filepath.Join(dir, "open.db"), "keys")
	testkit.Must(t, boltFile(t, filepath.Join(dir, "closed.db"), "keys").Close())
	r, err := raftcompat.NewRaft(quietConfig("a"), &kv{}, raftcompat.Options{Dir: dir, Bind: "127.0.0.1:0"})
	testkit.Must(t, err)
	testkit.Must(t, r.Shutdown().Error())
}

func TestBadArgumentsAreNamed(t *testing.T) {
	c, good := &cluster{T: t}, raftcompat.Options{InMemory: true, Bind: "127.0.0.1:0"}
	try := func(conf *raft.Config, opts raftcompat.Options) raft.Future {
		_, err := raftcompat.NewRaft(conf, &kv{}, opts)
		return failure{err}
	}
	c.refused(try(nil, good), "is nil")
	c.refused(try(quietConfig(""), good), "LocalID")
	c.refused(try(quietConfig("a"), raftcompat.Options{Bind: good.Bind}), "one of Dir and InMemory")
	c.refused(try(quietConfig("a"), raftcompat.Options{InMemory: true}), "one of Bind and Stream")
	c.refused(try(quietConfig("a"), raftcompat.Options{InMemory: true, Bind: "nowhere"}), "nowhere")
}

func TestNodesOnPortZeroFormAClusterWithASecret(t *testing.T) {
	t.Parallel()
	c := &cluster{T: t}
	for _, id := range []raft.ServerID{"a", "b"} {
		s := &server{id: id, kv: &kv{values: map[string]string{}}}
		r, err := raftcompat.NewRaft(quietConfig(id), s.kv, raftcompat.Options{
			InMemory: true, Bind: "127.0.0.1:0", Tune: func(cfg *rsm.Config) { cfg.Secret = []byte("sixteen bytes or more") },
		})
		testkit.Must(t, err)
		s.consensus, s.addr = r, r.LocalAddr()
		c.servers = append(c.servers, s)
		t.Cleanup(func() {
			c.ok(r.Shutdown())
			listener, err := net.Listen("tcp", string(s.addr))
			testkit.Must(t, err)
			testkit.Must(t, listener.Close())
		})
	}
	a, b := c.servers[0], c.servers[1]
	c.ok(a.BootstrapCluster(raft.Configuration{Servers: []raft.Server{{ID: a.id, Address: "127.0.0.1:0"}}}))
	<-a.LeaderCh()
	b.addr = raft.ServerAddress(strings.Replace(string(b.addr), "127.0.0.1", "localhost", 1)) // to be kept as it is given
	c.ok(a.AddNonvoter(b.id, b.addr, 0, 0))
	c.apply(a, "k=1")
	c.holds("1", b)
	want := voters(a, b)
	want.Servers[1].Suffrage = raft.Nonvoter
	c.configured(want, a, b)
}
