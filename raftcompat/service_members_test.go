package raftcompat_test

import (
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

func TestServersAreAddedDemotedAndRemoved(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, second, third := c.three()
		term := leader.CurrentTerm()
		c.apply(leader, "k=1")
		reader := c.add("b")[0]
		want := voters(leader, second, third, reader)
		want.Servers[3].Suffrage = raft.Nonvoter
		c.ok(leader.AddNonvoter(reader.id, reader.addr, 0, 0))
		c.holds("1", reader)
		c.fails(reader.BootstrapCluster(voters(reader)), raft.ErrCantBootstrap)

		c.ok(leader.AddNonvoter(second.id, second.addr, 0, 0))
		c.ok(leader.AddVoter(second.id, second.addr, 0, 0))
		c.ok(leader.RemoveServer("nobody", 0, 0))
		c.ok(leader.DemoteVoter("nobody", 0, 0))
		c.refused(leader.AddVoter("twin", second.addr, 0, 0), "duplicate address")
		c.configured(want, c.servers...)

		c.ok(leader.AddVoter(reader.id, reader.addr, 0, 0))
		c.ok(leader.DemoteVoter(third.id, 0, 0))
		c.ok(leader.RemoveServer(second.id, 0, 0))
		want = voters(leader, third, reader)
		want.Servers[1].Suffrage = raft.Nonvoter
		c.configured(want, leader, third, reader)
		c.apply(leader, "k=2")
		c.holds("12", third, reader)
		time.Sleep(5 * time.Second)
		equal(c, "the removed server's value", second.kv.get(), "1")
		equal(c, "whether the removed server has stopped", second.State() == raft.Shutdown, false)
		equal(c, "the term", leader.CurrentTerm(), term)
	})
}

func TestAChangeNamesTheOneBeforeIt(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, second, third := c.three()
		first := leader.DemoteVoter(second.id, 0, 0)
		c.ok(first)
		c.apply(leader, "k=1")
		equal(c, "whether the FSM was given the configuration", slices.Contains(leader.kv.configurations, first.Index()), true)
		next := leader.AddVoter(second.id, second.addr, first.Index(), 0)
		c.ok(next)
		c.refused(leader.RemoveServer(third.id, first.Index(), 0), "configuration changed since")
		equal(c, "the index of GetConfiguration", leader.GetConfiguration().Index(), 0)

		c.ok(leader.LeadershipTransferToServer(third.id, third.addr))
		c.apply(c.leader(third), "k=2")
		c.ok(third.RemoveServer(second.id, next.Index(), 0))
	})
}

func TestAServerIsRemovedAndAddedAgain(t *testing.T) {
	for name, between := range map[string]func(*cluster, *server){
		"running": func(*cluster, *server) {},
		"moved":   func(c *cluster, s *server) { c.stop(s); c.move(s); c.start(s) },
		"emptied": func(c *cluster, s *server) {
			c.stop(s)
			c.move(s)
			s.logs, s.options.Dir = nil, c.TempDir()
			c.start(s)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(c *cluster) {
				leader, second, third := c.three()
				c.apply(leader, "k=1")
				c.holds("1", second)
				between(c, second)
				c.ok(leader.RemoveServer(second.id, 0, 0))
				c.apply(leader, "k=2")
				c.ok(leader.AddVoter(second.id, second.addr, 0, 0))
				c.configured(voters(leader, third, second), c.servers...)
				c.stop(third)
				c.apply(leader, "k=3")
				c.holds("123", second)
			})
		})
	}
}

func TestAVoterIsGivenANewAddress(t *testing.T) {
	for _, emptied := range []bool{false, true} {
		onBoth(t, func(c *cluster) {
			leader, second, third := c.three()
			c.apply(leader, "k=1")
			c.stop(second)
			if c.move(second); emptied {
				second.logs, second.options.Dir = nil, c.TempDir()
			}
			c.start(second)
			c.ok(leader.AddVoter(second.id, second.addr, 0, 0))
			c.configured(voters(leader, second, third), c.servers...)
			c.stop(third)
			c.apply(leader, "k=2")
			c.holds("12", second)
		})
	}
}

func TestANewcomerMayBootstrapWithTheGrownList(t *testing.T) {
	onBoth(t, func(c *cluster) {
		leader, _, _ := c.three()
		c.apply(leader, "k=1")
		fourth := c.add("b")[0]
		c.ok(fourth.BootstrapCluster(voters(c.servers...)))
		c.ok(leader.AddVoter(fourth.id, fourth.addr, 0, 0))
		c.holds("1", fourth)
	})
}

func TestTheLeaderTakesItsOwnVote(t *testing.T) {
	for _, shutdown := range []bool{true, false} {
		for _, remove := range []bool{true, false} {
			onBoth(t, func(c *cluster) {
				old := c.define("m")
				old.conf.ShutdownOnRemove = shutdown
				c.start(old)
				c.grow(old)
				leave := map[bool]func(raft.ServerID, uint64, time.Duration) raft.IndexFuture{true: old.RemoveServer, false: old.DemoteVoter}[remove]
				c.refused(leave(old.id, 0, 0), "at least one voter")
				rest := c.add("z", "a")
				for _, s := range rest {
					c.ok(old.AddVoter(s.id, s.addr, 0, 0))
				}
				c.apply(old, "k=1")
				c.ok(leave(old.id, 0, 0))
				next := c.leader(rest...)
				c.apply(next, "k=2")
				equal(c, "the old leader's state", old.State(), map[bool]raft.RaftState{true: raft.Shutdown, false: raft.Follower}[shutdown])
				if !shutdown {
					c.ok(next.AddVoter(old.id, old.addr, 0, 0))
					c.holds("12", old)
				}
			})
		}
	}
}
