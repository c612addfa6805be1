package rsm

import (
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rounds"
)

func TestGroupsShareTheMachinesOfOneAlgorithm(t *testing.T) {
	var table algorithmTable
	own := struct {
		rounds.Algorithm
		noKey []int
	}{Algorithm: algorithms.LastVoting()}
	if given := own.Algorithm; table.share(own).Name() != own.Name() || table.share(given) != table.share(own.Algorithm) || table.share(given) == table.share(nil) {
		t.Error("algorithms are not shared by their value")
	}
	groupsDefault := table.share(nil)
	first, err := groupsDefault.For(3)
	testkit.Must(t, err)
	again, _ := table.share(nil).For(3)
	if other, _ := groupsDefault.For(5); again != first || first.N() != 3 || other.N() != 5 {
		t.Errorf("got machines %p and %p for 3 voters, and one of %d for 5", first, again, other.N())
	}
	for _, n := range []int{-1, 0, 0, 1000} {
		if _, err := groupsDefault.For(n); err == nil {
			t.Errorf("it runs with %d voters", n)
		}
	}
}
