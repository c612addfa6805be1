package raftcompat_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
)

// Every test in this file and in service_members_test.go runs unchanged on hashicorp/raft and on raftcompat.

func TestANewNodeWaitsAndThenLeadsAlone(t *testing.T) {
	onBoth(t, func(c *cluster) {
		s, stranger := c.add("a")[0], c.define("b")
		time.Sleep(10 * time.Second)
		equal(c, "the state", s.State(), raft.Follower)
		equal(c, "the leader", s.Leader(), "")
		equal(c, "the last contact", s.Stats()["last_contact"], "never")
		c.configured(raft.Configuration{}, s)
		c.fails(s.Apply([]byte("k=0"), 0), raft.ErrNotLeader)
		c.fails(s.Snapshot(), raft.ErrNothingNewToSnapshot)
		c.fails(s.BootstrapCluster(voters(stranger)), raft.ErrNotVoter)
		c.refused(s.BootstrapCluster(voters(s, s)), "duplicate ID")

		c.ok(s.BootstrapCluster(voters(s)))
		equal(c, "the number of servers", len(s.GetConfiguration().Configuration().Servers), 1)
		c.fails(s.BootstrapCluster(voters(s)), raft.ErrCantBootstrap)
		c.await("the leader's address", func() bool { return s.Leader() == s.addr })
		f := s.ApplyLog(raft.Log{Data: []byte("k=1"), Extensions: []byte("x")}, time.Second)
		c.ok(f)
		got := f.Response().(*receipt)
		equal(c, "the index", [2]uint64{f.Index(), got.log.Index}, [2]uint64{3, 3})
		equal(c, "the term", got.log.Term, s.CurrentTerm())
		equal(c, "the response", got.value+string(got.log.Extensions), "1x")
		equal(c, "the description", s.String(), "Node at "+string(s.addr)+" [Leader]")
		c.await("the indexes", func() bool { return s.LastIndex() == 3 && s.CommitIndex() == 3 && s.AppliedIndex() == 3 })
	})
}

func TestABootstrapAndTheDataLastThroughRestarts(t *testing.T) {
	onBoth(t, func(c *cluster) {
		s := c.add("a")[0]
		c.ok(s.BootstrapCluster(voters(s)))
		for _, want := range []string{"1", "11", "111"} { // the first restart comes before any election
			c.stop(s)
			c.start(s)
			c.fails(s.BootstrapCluster(voters(s)), raft.ErrCantBootstrap)
			c.configured(voters(s), s)
			equal(c, "the value", c.apply(c.leader(s), "k=1").Response().(*receipt).value, want)
		}
	})
}

func TestEveryNodeBootstrapsWithTheSameList(t *testing.T) {
	onBoth(t, func(c *cluster) {
		all := []*server{c.define("m"), c.define("z"), c.define("a")}
		for _, s := range all {
			c.start(s)
			c.ok(s.BootstrapCluster(voters(all...)))
			time.Sleep(100 * time.Millisecond)
		}
		c.apply(c.leader(all...), "k=1")
		c.configured(voters(all...), all...)
		c.stop(all...)
		c.start(all...)
		c.apply(c.leader(all...), "k=2")
		c.holds("12", all...)
	})
}

func TestOneNodeBootstrapsWithTheWholeListAndLeads(t *testing.T) {
	for first := range 3 {
		onBoth(t, func(c *cluster) {
			all := c.add("m", "z", "a", "reader")
			list := voters(all...)
			list.Servers[3].Suffrage = raft.Nonvoter
			c.ok(all[first].BootstrapCluster(list))
			equal(c, "the leader", c.leader(all...).id, all[first].id)
			c.apply(all[first], "k=1")
			c.holds("1", all...)
			c.configured(list, all...)
			c.fails(all[(first+1)%3].BootstrapCluster(list), raft.ErrCantBootstrap)
		})
	}
}

func TestAStreamLayerBringsItsOwnTLS(t *testing.T) {
	onBoth(t, func(c *cluster) {
		public, private, err := ed25519.GenerateKey(nil)
		testkit.Must(c, err)
		template := &x509.Certificate{DNSNames: []string{"service"}, NotAfter: time.Now().Add(time.Hour)}
		der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		testkit.Must(c, err)
		certificate, err := x509.ParseCertificate(der)
		testkit.Must(c, err)
		pool := x509.NewCertPool()
		pool.AddCert(certificate)
		c.tls = &tls.Config{
			Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
			ServerName:   "service", RootCAs: pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
		}
		leader, second, third := c.three()
		c.apply(leader, "k=1")
		c.stop(leader)
		c.apply(c.leader(second, third), "k=2")
		c.holds("12", second, third)
	})
}

func TestLogsAreAppliedInTheOrderOfTheCalls(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, second, third := c.three()
		var want string
		for i := range 500 {
			leader.Apply([]byte("k="+strconv.Itoa(i)), 0) // nobody waits
			want += strconv.Itoa(i)
		}
		c.ok(leader.Barrier(0))
		equal(c, "the value after a barrier", leader.kv.get(), want)
		c.holds(want, second, third)
	})
}

func TestTheTimeoutDoesNotBoundTheCommit(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, _, _ := c.three()
		began := time.Now()
		f := leader.Apply([]byte("wait"), time.Millisecond)
		c.ok(f)
		equal(c, "whether it waited for the FSM", time.Since(began) >= 5*time.Second, true)
	})
}

// leaderCalls are those that only a running leader takes.
func leaderCalls(s *server) []raft.Future {
	return []raft.Future{
		s.Apply([]byte("k=no"), 0), s.Barrier(0), s.AddVoter("x", "10.9.9.9:1", 0, 0), s.AddNonvoter("x", "10.9.9.9:1", 0, 0),
		s.DemoteVoter("m", 0, 0), s.RemoveServer("m", 0, 0),
	}
}

func TestAFollowerNamesItsLeaderAndRefusesItsCalls(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, follower, _ := c.three()
		c.await("the leader's name", func() bool {
			addr, id := follower.LeaderWithID()
			return addr == leader.addr && id == leader.id
		})
		for _, f := range append(leaderCalls(follower), follower.VerifyLeader(), follower.LeadershipTransfer()) {
			c.fails(f, raft.ErrNotLeader)
		}
		c.ok(leader.VerifyLeader())
		time.Sleep(10 * time.Second)
		equal(c, "whether the last contact is recent", time.Since(follower.LastContact()) < 500*time.Millisecond, true)

		c.ok(follower.Shutdown())
		equal(c, "the state", follower.State(), raft.Shutdown)
		for _, f := range append(leaderCalls(follower), follower.Snapshot(), follower.BootstrapCluster(voters(follower))) {
			c.fails(f, raft.ErrRaftShutdown)
		}
	})
}

func TestALeaderThatIsCutOffFailsItsFuturesAndItsLogsNeverApply(t *testing.T) {
	onBoth(t, func(c *cluster) {
		old, second, third := c.three()
		before := c.apply(old, "k=1").Response().(*receipt).log
		c.cut(old, true)
		time.Sleep(10 * time.Millisecond) // for the answers that are on their way
		cutAt := time.Now()
		apply, barrier, verify := old.Apply([]byte("k=stale"), 0), old.Barrier(0), old.VerifyLeader()
		c.fails(apply, raft.ErrLeadershipLost)
		c.fails(barrier, raft.ErrLeadershipLost, raft.ErrNotLeader)
		c.fails(verify, raft.ErrLeadershipLost, raft.ErrNotLeader)
		equal(c, "whether it stepped down soon", time.Since(cutAt) < 2*time.Second, true)
		c.await("a candidate", func() bool { return old.State() == raft.Candidate && old.Leader() == "" })

		next := c.leader(second, third)
		after := c.apply(next, "k=2").Response().(*receipt).log
		equal(c, "whether index and term have risen", after.Index > before.Index && after.Term > before.Term, true)
		c.cut(old, false)
		c.holds("12", old)
		time.Sleep(10 * time.Second)
		c.apply(c.leader(c.servers...), "k=3")
		c.holds("123", c.servers...)
	})
}

func TestTheLeaderThatAFollowerNamesTakesLogs(t *testing.T) {
	onBoth(t, func(c *cluster) {
		old, second, third := c.three()
		c.apply(old, "k=1")
		c.stop(old)
		var named *server
		c.await("another leader's name", func() bool {
			if second.Leader() == third.addr {
				named = third
			} else if third.Leader() == second.addr {
				named = second
			}
			return named != nil
		})
		c.apply(named, "k=2")
	})
}

func TestLeadershipIsTransferredAndAnnounced(t *testing.T) {
	onBoth(t, func(c *cluster) {
		a, b := c.define("a"), c.define("b")
		notify := make(chan bool, 10)
		a.conf.NotifyCh = notify
		c.start(a, b)
		c.grow(a)
		c.refused(a.LeadershipTransfer(), "")
		c.ok(a.AddVoter(b.id, b.addr, 0, 0))
		c.apply(a, "k=0") // raft's AddVoter does not wait for b to have the log
		c.refused(a.LeadershipTransferToServer("nobody", "10.9.9.9:1"), "")
		c.ok(a.LeadershipTransfer())
		c.fails(a.Apply(nil, 0), raft.ErrNotLeader)
		equal(c, "b's signal", <-b.LeaderCh(), true)
		c.apply(b, "k=1")
		c.ok(b.LeadershipTransferToServer(a.id, a.addr))
		c.apply(c.leader(a), "k=2")
		equal(c, "the signals waiting in LeaderCh", len(a.LeaderCh()), 1)
		equal(c, "the latest signal", <-a.LeaderCh(), true)
		c.stop(a)
		equal(c, "the notifications", [4]bool{<-notify, <-notify, <-notify, <-notify}, [4]bool{true, false, true, false})
	})
}

func TestASnapshotIsOpenedAndRestored(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, follower, third := c.three()
		index := c.apply(leader, "k=1").Index()
		c.holds("1", follower)
		for _, s := range []*server{leader, follower} {
			f := s.Snapshot()
			c.ok(f)
			meta, r, err := f.Open()
			testkit.Must(c, err)
			state, err := io.ReadAll(r)
			testkit.Must(c, err)
			testkit.Must(c, r.Close())
			equal(c, "the snapshot", string(state), `{"k":"1"}`+"\n")
			equal(c, "its size, index and term", [3]uint64{uint64(meta.Size), meta.Index, meta.Term}, [3]uint64{10, index, s.CurrentTerm()})
			equal(c, "its servers", len(meta.Configuration.Servers), 3)
		}
		c.apply(leader, "k=2")
		c.stop(leader, follower, third)
		leader.conf.NoSnapshotRestoreOnStart = true
		c.start(leader, follower, third)
		c.configured(voters(leader, follower, third), follower)
		c.holds("12", follower, third)
		c.holds("2", leader)
		equal(c, "the restores", [2]int{leader.kv.restores, follower.kv.restores}, [2]int{0, 1})
	})
}

func TestSnapshotsFollowTheReloadedThreshold(t *testing.T) {
	onBoth(t, func(c *cluster) {
		s := c.add("a")[0]
		c.grow(s)
		index := c.apply(s, "k=1").Index()
		rc := s.ReloadableConfig()
		rc.SnapshotInterval, rc.SnapshotThreshold = 0, index+1
		equal(c, "whether a bad interval is refused", s.ReloadConfig(rc) != nil, true)
		rc.SnapshotInterval = time.Second
		testkit.Must(c, s.ReloadConfig(rc))
		equal(c, "the settings", s.ReloadableConfig(), rc)
		time.Sleep(4 * time.Minute) // raft sits out its old interval
		equal(c, "the last snapshot", s.Stats()["last_snapshot_index"], "0")
		c.apply(s, "k=2")
		c.await("a snapshot", func() bool { return s.Stats()["last_snapshot_index"] == strconv.FormatUint(index+1, 10) })
	})
}

func TestStatsHaveTheUsualKeys(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, _, _ := c.three()
		stats := leader.Stats()
		equal(c, "the keys", strings.Join(slices.Sorted(maps.Keys(stats)), " "), "applied_index commit_index fsm_pending last_contact "+
			"last_log_index last_log_term last_snapshot_index last_snapshot_term latest_configuration latest_configuration_index num_peers "+
			"protocol_version protocol_version_max protocol_version_min snapshot_version_max snapshot_version_min state term")
		equal(c, "some values", [4]string{stats["state"], stats["num_peers"], stats["last_contact"], stats["last_log_index"]}, [4]string{"Leader", "2", "0", "4"})
	})
}

// observation skips those of other types.
func observation[T any](c *cluster, seen <-chan raft.Observation) T {
	c.Helper()
	for limit := time.After(time.Minute); ; {
		select {
		case o := <-seen:
			if data, ok := o.Data.(T); ok {
				return data
			}
		case <-limit:
			c.Fatalf("no %T was observed", *new(T))
		}
	}
}

func TestObserversSeeTheLeaderAndItsPeers(t *testing.T) {
	onBoth(t, func(c *cluster) {
		all := c.add("a", "b", "c")
		a, b := all[0], all[1]
		seen := make(chan raft.Observation, 1000)
		observer := raft.NewObserver(seen, true, nil)
		deaf := raft.NewObserver(make(chan raft.Observation), false, func(o *raft.Observation) bool { return o.Data == raft.Leader })
		a.RegisterObserver(observer)
		a.RegisterObserver(deaf)
		c.grow(all...)
		equal(c, "the leader", observation[raft.LeaderObservation](c, seen).LeaderID, a.id)
		equal(c, "the first peer", observation[raft.PeerObservation](c, seen).Peer.ID, b.id)
		equal(c, "the second peer", observation[raft.PeerObservation](c, seen).Peer.ID, "c")
		equal(c, "the observations dropped", deaf.GetNumDropped(), 1)

		c.stop(b)
		for range 2 {
			equal(c, "the failed peer", observation[raft.FailedHeartbeatObservation](c, seen).PeerID, b.id)
		}
		c.start(b)
		equal(c, "the resumed peer", observation[raft.ResumedHeartbeatObservation](c, seen).PeerID, b.id)
		c.ok(a.RemoveServer(b.id, 0, 0))
		equal(c, "the removal", observation[raft.PeerObservation](c, seen), raft.PeerObservation{Removed: true, Peer: voters(b).Servers[0]})
		a.DeregisterObserver(observer)
		close(seen) // a send would panic at the Shutdown
	})
}
