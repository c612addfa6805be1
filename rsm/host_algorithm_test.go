package rsm

import (
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestGroupsShareTheMachinesOfTheirDefaultAlgorithm(t *testing.T) {
	first, err := groupsDefault.For(3)
	testkit.Must(t, err)
	again, _ := groupsDefault.For(3)
	if other, _ := groupsDefault.For(5); again != first || first.N() != 3 || other.N() != 5 {
		t.Errorf("got machines %p and %p for 3 voters, and one of %d for 5", first, again, other.N())
	}
	for _, n := range []int{-1, 0, 0, 1000} {
		if _, err := groupsDefault.For(n); err == nil {
			t.Errorf("it runs with %d voters", n)
		}
	}
}
