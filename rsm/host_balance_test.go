package rsm

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// coordinators returns who coordinates each group.
func (f *fleet) coordinators() map[string]string {
	all := map[string]string{}
	for id, h := range f.hosts {
		for _, n := range h.nodes() {
			if n.Status().Coordinator == id {
				all[n.group.name] = id
			}
		}
	}
	return all
}

func (f *fleet) wantLoads(want ...int) {
	f.t.Helper()
	time.Sleep(12 * time.Second)
	got := make([]int, len(f.ids))
	for _, id := range f.coordinators() {
		got[slices.Index(f.ids, id)]++
	}
	if !slices.Equal(got, want) {
		f.t.Fatalf("the hosts coordinate %v groups, want %v", got, want)
	}
}

func TestCoordinatorsSpreadAgainAfterAFailureAndThenSleep(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(6)
		f.wantLoads(2, 2, 2)
		f.kill("a")
		f.wantLoads(0, 3, 3)
		f.start("a")
		for _, g := range groups {
			f.open("a", GroupConfig{Name: g})
		}
		f.wantLoads(2, 2, 2)
		f.awaitSleep()
		before := f.coordinators()
		for range 60 {
			time.Sleep(250 * time.Millisecond)
			for at, n := range f.nodes {
				if !n.sleeping.Load() {
					t.Fatalf("%v is awake", at)
				}
			}
		}
		if now := f.coordinators(); !maps.Equal(now, before) {
			t.Fatalf("%v has become %v", before, now)
		}
	})
}

func TestBalancingGoesAroundAnOperatorsChoice(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(6)
		for i, g := range []string{"g0", "g1", "g2", "g3"} {
			testkit.Must(t, f.nodes[seat{abc[i%3], g}].TransferCoordinator(testkit.Deadline(t), "a"))
		}
		f.wantLoads(4, 1, 1)
	})
}
