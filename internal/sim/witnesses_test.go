package sim_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/sim"
)

// witnessed are clusters with how many witnesses they have, and which share of -seeds they run.
var witnessed = []struct {
	cluster
	witnesses int
	share     uint64
}{
	{cluster{"lastvoting", 3}, 1, 1}, {cluster{"lastvoting", 2}, 1, 4}, {cluster{"lastvoting", 5}, 2, 4},
	{cluster{"twothirds", 4}, 2, 4}, {cluster{"ute", 3}, 1, 4}, {cluster{"ute:alpha=1", 7}, 3, 8},
	{cluster{"chandratoueg", 3}, 1, 4}, {cluster{"onethirdrule", 4}, 1, 4}, {cluster{"uniformvoting", 3}, 1, 4},
	{cluster{"ate", 4}, 2, 4}, {cluster{"ate:alpha=1", 10}, 4, 16},
}

func TestWitnessSeeds(t *testing.T) {
	for _, c := range witnessed {
		t.Run(c.String(), func(t *testing.T) {
			t.Parallel()
			var total sim.Stats
			for seed := *from; seed < *from+max(*seeds/c.share, 1); seed++ {
				o := c.options(t, seed)
				o.Witnesses = c.witnesses
				stats, err := sim.Run(o)
				if err != nil {
					t.Fatalf("%v\nreplay: go test ./internal/sim -run '^TestWitnessSeeds$/^%s$' -from %d -seeds 1 -events", err, c, seed)
				}
				add(&total, stats)
			}
			t.Logf("%d excused, %d checkpoints, %d promotions, %d passed on, %d stranded",
				total.Doomed, total.Checkpoints, total.Promotions, total.PassedOn, total.Strandings)
		})
	}
}

// ofWitnesses are the counts that only runs with witnesses raise.
var ofWitnesses = []string{"Checkpoints", "Promotions", "PassedOn", "Strandings"}

func TestWitnessesAreTried(t *testing.T) {
	var total sim.Stats
	missing := ofWitnesses
	for seed := uint64(0); len(missing) > 0; seed++ {
		o := cluster{"lastvoting", 3}.options(t, seed)
		o.Witnesses = 1
		stats, err := sim.Run(o)
		if err != nil || seed == 100 {
			t.Fatalf("%v, with no %v so far", err, missing)
		}
		add(&total, stats)
		missing = slices.DeleteFunc(slices.Clone(missing), func(name string) bool { return reflect.ValueOf(total).FieldByName(name).Int() > 0 })
	}
}
