package rsm

import (
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// Over a link with a delay, the coordinator enters each epoch before the others do.
func TestTheCoordinatorAndItsTermLastThroughChangesOfMembers(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{Delay: time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.standbys("d")
		v.propose("a", "x")
		for _, id := range []string{"a", "b", "c"} {
			testkit.Must(t, v.nodes[id].TransferCoordinator(testkit.Deadline(t), id))
			_, lost, err := v.nodes[id].Lead(testkit.Deadline(t))
			testkit.Must(t, err)
			for _, role := range []Role{NonVoter, Voter, NonVoter, Voter} {
				v.change(id, v.as(role, "d"))
				v.propose(id, "x")
				if closed(lost) {
					t.Fatalf("%s lost its term to %q when d became a %v", id, v.nodes[id].Status().Coordinator, role)
				}
			}
		}
	})
}
