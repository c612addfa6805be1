package rsm

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// standbys starts nodes that wait to be added.
func (v *virtual) standbys(ids ...string) {
	v.t.Helper()
	for _, id := range ids {
		v.host(id).Standby = true
	}
	v.start(ids...)
}

// as is the change that gives a node a role, with its address.
func (v *virtual) as(role Role, name string) MemberChange {
	return MemberChange{ID: v.configs[name].ID, Addr: v.configs[name].Advertise, Role: role}
}

func removal(id string) MemberChange { return MemberChange{ID: id, Role: Removed} }

func (v *virtual) change(through string, changes ...MemberChange) {
	v.t.Helper()
	testkit.Must(v.t, v.nodes[through].ChangeMembers(testkit.Deadline(v.t), changes...))
}

func (v *virtual) awaitRemoval(ids ...string) {
	v.t.Helper()
	for _, id := range ids {
		if err := v.awaitStop(id); !errors.Is(err, ErrRemoved) {
			v.t.Fatalf("%s stopped with %v", id, err)
		}
	}
}

func TestOneChangeReplacesEveryMemberAndTheCallerToo(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.propose("a", "in the snapshot")
		for _, id := range v.ids {
			testkit.Must(t, v.nodes[id].Snapshot(testkit.Deadline(t)))
		}
		v.propose("a", "in the log")
		v.standbys("d", "e", "f")
		all := []MemberChange{removal("a"), removal("b"), removal("c"), v.as(Voter, "d"), v.as(Voter, "e"), v.as(Voter, "f")}
		v.change("b", all...)
		v.stop("a", "c") // they are not needed once the call has returned
		v.propose("d", "after")
		v.awaitRemoval("b")
		v.change("e", all...)
		v.awaitVoters("d", "e", "f")
		v.wantEverywhere("in the snapshot", "in the log", "after")
	})
}

// wantRoles waits until a node sees the members so, as in "a:voter b:nonvoter".
func (v *virtual) wantRoles(at, want string) {
	v.t.Helper()
	testkit.Await(v.t, at+" has the members "+want, func() bool {
		var got []string
		for _, m := range v.nodes[at].Status().Members {
			got = append(got, m.ID+":"+m.Role.String())
		}
		return strings.Join(got, " ") == want
	})
}

func TestOneChangeAddsPromotesDemotesAndRemovesUnderLoad(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{Delay: 5 * time.Millisecond}, func(_ *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.standbys("d", "e")
		v.change("a", v.as(NonVoter, "d"))
		v.wantRoles("d", "a:voter b:voter c:voter d:nonvoter")
		positions := map[string]int{}
		stop := v.flow(positions, "a", "d")
		v.change("d", MemberChange{ID: "a", Role: NonVoter}, removal("c"), MemberChange{ID: "d", Role: Voter}, v.as(Voter, "e"))
		stop()
		v.wantRoles("e", "a:nonvoter b:voter d:voter e:voter")
		v.awaitRemoval("c")
		v.stop("b") // d and e are a quorum only if they both vote
		v.wantExactly(positions)
	})
}

func TestABadChangeIsRefusedWithItsCauseAndChangesNothing(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.standbys("d")
		v.host("other").Peers = map[string]string{"other": v.hosts["other"].Addr(virtualPort)}
		v.host("founder").Peers = map[string]string{"founder": v.hosts["founder"].Addr(virtualPort), "x": "10.9.9.9:1"}
		pinned, secured, twin := v.host("pinned"), v.host("secured"), v.host("twin")
		pinned.Standby, pinned.Cluster = true, strings.Repeat("1", 32)
		secured.Standby, secured.Insecure, secured.Secret = true, false, []byte("q8Zr2LwX0vTn5KdYb3Hs")
		twin.Standby, twin.ID = true, "b"
		v.start("other", "founder", "pinned", "secured", "twin")
		v.host("down")
		v.propose("other", "its own")
		v.propose("a", "x")
		v.stop("c")
		var crowd []MemberChange
		for i := range 2*log.MaxMembers + 1 {
			crowd = append(crowd, removal(fmt.Sprint(i)))
		}
		for _, bad := range []struct {
			cause   string
			changes []MemberChange
		}{
			{"no change was given", nil},
			{"an ID is empty", []MemberChange{{Role: Voter}}},
			{`the Role of "b" is 0`, []MemberChange{{ID: "b"}}},
			{`the Role of "b" is 9`, []MemberChange{{ID: "b", Role: 9}}},
			{`"b" is named twice`, []MemberChange{removal("b"), v.as(Voter, "b")}},
			{"129 changes were given", crowd},
			{"is not host:port", []MemberChange{{ID: "d", Addr: "d", Role: Voter}}},
			{"have the same address", []MemberChange{v.as(Voter, "d"), {ID: "e", Addr: v.configs["d"].Advertise, Role: Voter}}},
			{`no member "z"`, []MemberChange{v.as(Voter, "d"), removal("z")}},
			{`no member "d", and no address`, []MemberChange{{ID: "d", Role: Voter}}},
			{`is "d", not "e"`, []MemberChange{{ID: "e", Addr: v.configs["d"].Advertise, Role: Voter}}},
			{"different clusters", []MemberChange{v.as(Voter, "other")}},
			{"different clusters", []MemberChange{v.as(Voter, "pinned")}},
			{"founding a cluster of its own", []MemberChange{v.as(Voter, "founder")}},
			{`"secured" cannot be added`, []MemberChange{v.as(Voter, "secured")}},
			{`"down" does not answer`, []MemberChange{v.as(Voter, "down")}},
			{`"b" is a running member`, []MemberChange{v.as(Voter, "twin")}},
			{"no voter", []MemberChange{removal("a"), removal("b"), v.as(NonVoter, "c")}},
			{"witnesses as the only voters", []MemberChange{removal("a"), removal("c"), v.as(Witness, "b")}},
			{"no live quorum", []MemberChange{removal("b"), v.as(NonVoter, "d")}},
		} {
			wantError(t, v.nodes["a"].ChangeMembers(context.Background(), bad.changes...), bad.cause, ErrRefused)
		}
		v.wantRoles("a", "a:voter b:voter c:voter")
		for _, id := range []string{"d", "founder", "pinned", "secured", "twin"} {
			if st := v.nodes[id].Status(); st.Cluster != "" || v.nodes[id].Err() != nil {
				t.Errorf("%s has been drawn into cluster %q, or has stopped: %v", id, st.Cluster, v.nodes[id].Err())
			}
		}
		if got := v.read("other"); len(got) != 1 || got[0] != "its own" {
			t.Errorf("the other cluster holds %q", got)
		}
	})
}

func TestANodeOfAnEarlierReleaseIsNoStandby(t *testing.T) {
	t.Parallel()
	wantError(t, misfit(log.Claim{Member: log.Member{ID: "d"}, Protocol: 1}, "d", "d:1", false), "earlier release")
}

func TestACancelledChangeLeavesNothingBehindAndCanBeMadeLater(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.propose("a", "x")
		v.host("d").Standby = true
		release := make(chan struct{})
		v.startWith("d", &journal{hook: func([]byte) { <-release }})
		ctx, cancel := context.WithTimeout(context.Background(), 15*time.Second) // longer than a silent node is waited for
		defer cancel()
		err := v.nodes["b"].ChangeMembers(ctx, v.as(Voter, "d"), removal("c"))
		close(release)
		wantError(t, err, `waiting for "d" to catch up`, ErrRefused, context.DeadlineExceeded)
		v.awaitProblem("d", "waits for a member of cluster "+v.nodes["a"].Status().Cluster)
		v.stop("d")
		v.start("d")
		v.awaitProblem("d", "is a standby")
		v.wantRoles("a", "a:voter b:voter c:voter")

		began := time.Now()
		v.change("c", v.as(Voter, "d"))
		if took := time.Since(began); took >= time.Second { // in virtual time
			t.Errorf("adding a standby that has caught up before took %v", took)
		}
		v.awaitVoters("a", "b", "c", "d")
		v.wantEverywhere("x")
	})
}

func TestNewVotersThatCannotReachEachOtherDoNotReplaceTheOld(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.standbys("d", "e")
		v.net.SetLink(v.hosts["d"], v.hosts["e"], memnet.Link{Cut: true})
		err := v.nodes["a"].ChangeMembers(context.Background(), removal("a"), v.as(Voter, "d"), v.as(Voter, "e"))
		wantError(t, err, "to connect to a quorum of the new voters", ErrRefused)
		v.propose("a", "x")
	})
}

func TestCompetingChangesBothTakeEffect(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{Delay: time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.standbys("d", "e")
		errs := make([]error, 3)
		together(3, func(i int) {
			errs[i] = v.nodes[v.ids[i]].ChangeMembers(testkit.Deadline(t), v.as(Voter, v.ids[3+i%2]))
		})
		testkit.Must(t, errors.Join(errs...))
		v.awaitVoters("a", "b", "c", "d", "e")
	})
}
