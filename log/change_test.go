package log_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// standby starts a node that waits to be added.
func (c *cluster) standby(id string) {
	c.nodes = append(c.nodes, &node{id: id, algorithm: "lastvoting", mode: log.Standby, store: &storage.Memory{}})
	c.start(id)
}

func addition(id string, role log.Role) log.MemberChange {
	return log.MemberChange{ID: id, Addr: id, Role: role}
}

// beginChange makes a request to Reconfigure, and lets no time pass.
func (c *cluster) beginChange(id string, changes ...log.MemberChange) (ticket uint64) {
	c.node(id).outcomes = nil
	ticket, _ = c.node(id).Request(log.Request{Kind: log.Reconfigure, Changes: &changes})
	c.settle()
	return ticket
}

func (c *cluster) endOfChange(id string) error {
	c.t.Helper()
	c.tickUntil("the change has ended", 300, func() bool { return len(c.node(id).outcomes) > 0 })
	return c.node(id).outcomes[0].Err
}

func (c *cluster) changeMembers(id string, changes ...log.MemberChange) error {
	c.t.Helper()
	c.beginChange(id, changes...)
	return c.endOfChange(id)
}

func (c *cluster) wantRefusal(err error, cause string) {
	c.t.Helper()
	if !errors.Is(err, log.ErrRefused) || !strings.Contains(err.Error(), cause) {
		c.t.Fatalf("got %v, want a refusal with %q", err, cause)
	}
}

func (c *cluster) wantMembers(at string, epoch uint64, ids ...string) {
	c.t.Helper()
	got := c.node(at).Status().Configuration
	if got.Epoch != epoch || !slices.EqualFunc(got.Places, ids, func(p log.Place, id string) bool { return p.Member.ID == id }) {
		c.t.Fatalf("%s has %+v, want %q in epoch %d", at, got, ids, epoch)
	}
}

func TestAChangeOfSeveralMembersIsOneEpochAndItsRepeatIsNone(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.standby("d")
	c.standby("e")
	changes := []log.MemberChange{{ID: "c"}, addition("d", log.Voter), addition("e", log.NonVoter)}
	for _, through := range []string{"b", "a"} {
		c.must(c.changeMembers(through, changes...))
		c.wantMembers(through, 2, "a", "b", "d", "e")
	}
	c.must(c.changeMembers("a", log.MemberChange{ID: "e"}))
	c.wantRefusal(c.changeMembers("a", log.MemberChange{ID: "c"}), `no member "c"`)
}

func TestAChangeThatCannotRunInvitesNobody(t *testing.T) {
	c := running(t, "ute:alpha=1", 5)
	c.standby("f")
	c.wantRefusal(c.changeMembers("a", log.MemberChange{ID: "b"}, addition("f", log.NonVoter)), "ute")
	crowd := []log.MemberChange{addition("f", log.NonVoter)}
	for i := range log.MaxMembers - 5 {
		crowd = append(crowd, addition(fmt.Sprint(i), log.NonVoter))
	}
	c.wantRefusal(c.changeMembers("a", crowd...), "65 members, and the limit is 64")
	c.wantRefusal(c.changeMembers("a", addition("f", log.Candidate)), "cannot be given role")
	if n := c.count(log.KindInvite); n > 0 {
		t.Errorf("%d invitations were sent", n)
	}
}

func TestAMemberOfAnEarlierReleaseAllowsOnlyRemovals(t *testing.T) {
	c := running(t, "lastvoting", 4)
	c.drop = func(from, _ string, m *log.Message) bool {
		if from == "c" {
			m.Protocol, m.SecondSeal = 0, 0
		}
		return false
	}
	c.standby("e")
	c.tick(3)
	c.wantRefusal(c.changeMembers("a", addition("e", log.Voter)), `"c" runs an earlier release`)
	c.wantRefusal(c.changeMembers("a", log.MemberChange{ID: "b", Role: log.NonVoter}), `"c" runs an earlier release`)
	c.must(c.changeMembers("a", log.MemberChange{ID: "d"}))
}

func TestOnlyAChangeWithAWitnessRaisesTheCluster(t *testing.T) {
	c := running(t, "lastvoting", 1)
	for i, role := range []log.Role{log.Voter, log.Witness} {
		id := string(rune('b' + i))
		c.standby(id)
		c.must(c.changeMembers("a", addition(id, role)))
		if raised := c.node("a").Claim().Protocol != 0; raised != (role == log.Witness) {
			t.Errorf("after a member in role %d, the cluster is raised: %t", role, raised)
		}
	}
}

func TestAStandbyGoesOnCatchingUpAfterARestartOrAWipe(t *testing.T) {
	for _, wipe := range []bool{false, true} {
		c := running(t, "lastvoting", 3)
		c.propose("a", "x")
		c.standby("d")
		c.node("d").fsmStalled = true
		c.beginChange("b", addition("d", log.Voter))
		c.tick(5 * log.SuspectTicks)
		c.wantMembers("a", 1, "a", "b", "c")
		c.wantApplied("d", "x")
		c.crash("d", "a")
		if c.node("d").fsmStalled = false; wipe {
			c.node("d").store = &storage.Memory{}
		}
		c.start("d")
		c.must(c.endOfChange("b"))
		c.propose("d", "y")
		c.wantAllApplied("x", "y")
	}
}

func TestAnAbandonedChangeLetsGoOfItsNewcomer(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.standby("d")
	c.node("d").fsmStalled = true
	ticket := c.beginChange("b", addition("d", log.Voter))
	c.tickUntil("d is everybody's peer", 10, func() bool { return len(c.node("a").Status().Peers) == 3 })
	c.node("b").Abandon(ticket)
	c.tick(3 * log.SuspectTicks)
	for _, id := range []string{"a", "b", "c"} {
		if peers := c.node(id).Status().Peers; len(peers) != 2 {
			t.Errorf("%s has the peers %+v", id, peers)
		}
	}
	if problem := c.node("d").Status().Problem; problem != nil || c.count(log.KindJoin) > 0 {
		t.Errorf("the standby has applied %d times, and has the problem %v", c.count(log.KindJoin), problem)
	}
}

// The change is forwarded to the coordinator and lost. It must not be sent again once its newcomer is gone.
func TestAChangeIsWithdrawnWhenItsNewcomerFails(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.standby("d")
	c.drop = func(_, _ string, m *log.Message) bool {
		return m.Kind == log.KindForward && strings.Contains(string(m.Data), "lastvoting")
	}
	c.beginChange("b", addition("d", log.Voter))
	c.tickUntil("the change is proposed", 20, func() bool { return c.node("b").Status().Changes[0].Proposed })
	c.crash("d")
	c.drop = nil
	c.wantRefusal(c.endOfChange("b"), `"d" to be heard`)
	c.wantMembers("a", 1, "a", "b", "c")
}

func TestAChangeThatWasUndoneUnseenIsNeitherRefusedNorMadeAgain(t *testing.T) {
	c := running(t, "lastvoting", 4)
	// Nothing reaches d from the moment that it has forwarded its change.
	deaf := false
	c.drop = func(_, to string, m *log.Message) bool {
		deaf = deaf || (m.Kind == log.KindForward && strings.Contains(string(m.Data), "lastvoting"))
		return deaf && to == "d"
	}
	c.beginChange("d", log.MemberChange{ID: "c", Role: log.NonVoter})
	c.must(c.changeMembers("a", log.MemberChange{ID: "c", Role: log.Voter}))
	c.must(c.request("a", log.Switch, "ute"))
	c.tick(2 * log.SuspectTicks)
	for _, id := range []string{"a", "b", "c"} {
		c.must(c.request(id, log.Compact, ""))
	}
	c.drop = nil
	if err := c.endOfChange("d"); err == nil || errors.Is(err, log.ErrRefused) {
		t.Fatalf("the change ended with %v", err)
	}
	c.wantMembers("a", 4, "a", "b", "c", "d")
}

func TestOnlyAStandbyAcceptsAnInvitation(t *testing.T) {
	for cause, prepare := range map[string]func(*node){
		"not started as a standby": func(n *node) { n.mode = log.Rejoin },
		"pinned to cluster":        func(n *node) { n.pin = log.ClusterID{1} },
		"belongs to cluster":       func(n *node) { n.mode, n.founders = log.Found, []string{"d"} },
	} {
		c := running(t, "lastvoting", 1)
		c.standby("d")
		c.crash("d")
		prepare(c.node("d"))
		c.start("d")
		c.node("d").Leave() // a node that has a coordinator does not even answer a stranger
		c.tick(2 * log.SuspectTicks)
		before := c.node("d").Status().Cluster
		c.wantRefusal(c.changeMembers("a", addition("d", log.Voter)), cause)
		if after := c.node("d").Status().Cluster; after != before {
			t.Errorf("%s: the node has gone from cluster %s to %s", cause, before, after)
		}
	}
}
