package rsm

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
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
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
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
