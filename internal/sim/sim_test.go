package sim_test

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/sim"
)

var (
	seeds = flag.Uint64("seeds", 4, "how many seeds to run for each cluster")
	from  = flag.Uint64("from", 1, "the first seed")
	trace = flag.Bool("events", false, "print every event")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(800) // the heap is tiny, and collecting it would take a third of the time
	os.Exit(m.Run())
}

type cluster struct {
	algorithm string
	nodes     int
}

var clusters = []cluster{
	{"lastvoting", 1}, {"lastvoting", 2}, {"lastvoting", 3}, {"lastvoting", 4}, {"lastvoting", 5}, {"lastvoting", 9},
	{"twothirds", 1}, {"twothirds", 4}, {"twothirds", 5}, {"twothirds", 7},
	{"ute", 1}, {"ute", 3}, {"ute", 4}, {"ute", 5}, {"ute:t=2,e=3", 5},
	{"ute:alpha=1", 5}, {"ute:alpha=1", 7},
	{"chandratoueg", 3}, {"chandratoueg", 5}, {"onethirdrule", 4}, {"onethirdrule", 7},
	{"uniformvoting", 3}, {"uniformvoting", 5}, {"ate", 4}, {"ate:alpha=1", 7}, {"ate:alpha=1", 10},
}

func (c cluster) String() string { return fmt.Sprintf("%s-%d", c.algorithm, c.nodes) }

func (c cluster) options(t *testing.T, seed uint64) sim.Options {
	t.Helper()
	a, err := algorithms.Parse(c.algorithm)
	if err != nil {
		t.Fatal(err)
	}
	o := sim.Options{Seed: seed, Algorithm: a, Nodes: c.nodes}
	for _, other := range []string{"lastvoting", "twothirds", "ute", "ute:alpha=1", "chandratoueg", "onethirdrule", "uniformvoting", "ate"} {
		a, err := algorithms.Parse(other)
		if err != nil {
			t.Fatal(err)
		}
		o.Switches = append(o.Switches, a)
	}
	if *trace {
		o.Trace = os.Stdout
	}
	return o
}

func TestSeeds(t *testing.T) {
	count := *seeds
	if testing.Short() {
		count = (count + 19) / 20
	}
	for _, c := range clusters {
		t.Run(c.String(), func(t *testing.T) {
			t.Parallel()
			var total sim.Stats
			for seed := *from; seed < *from+count; seed++ {
				stats, err := sim.Run(c.options(t, seed))
				if err != nil {
					t.Fatalf("%v\nreplay: go test ./internal/sim -run '^TestSeeds$/^%s$' -from %d -seeds 1 -events", err, c, seed)
				}
				add(&total, stats)
			}
			t.Logf("%d seeds: %+v", count, total)
		})
	}
}

// These rare runs show what a replica may rightly do, so that no check may forbid it.
func TestRareRunsThatAreRight(t *testing.T) {
	for what, run := range map[string]struct {
		cluster
		seed uint64
	}{
		"a standby founder that is emptied and then removed waits to be added again": {cluster{"lastvoting", 3}, 5003},
		"a swap that is under way outlives the directory that it is for":             {cluster{"ute:alpha=1", 7}, 10077},
		"a replica turns ready while a stranger's messages bring all its ticks":      {cluster{"ute", 4}, 10027},
		"a candidate for which the algorithm has no place keeps its group awake":     {cluster{"ute:t=2,e=3", 5}, 10142},
		"a joiner that is removed before it learns of its admission joins again":     {cluster{"twothirds", 1}, 10186},
		"such a joiner has caught up from a snapshot that passes over its place":     {cluster{"lastvoting", 1}, 10186},
		"a newcomer that has caught up for one plan is added by another":             {cluster{"twothirds", 1}, 10203},
	} {
		if _, err := sim.Run(run.options(t, run.seed)); err != nil {
			t.Errorf("%s: %v", what, err)
		}
	}
}

// counts calls f for each count of a and of b.
func counts(a *sim.Stats, b sim.Stats, f func(name string, a reflect.Value, b int64)) {
	for _, field := range reflect.VisibleFields(reflect.TypeOf(b)) {
		if field.Type.Kind() == reflect.Int {
			f(field.Name, reflect.ValueOf(a).Elem().FieldByIndex(field.Index), reflect.ValueOf(b).FieldByIndex(field.Index).Int())
		}
	}
}

func add(total *sim.Stats, s sim.Stats) {
	counts(total, s, func(_ string, a reflect.Value, b int64) { a.SetInt(a.Int() + b) })
}

// A simulator whose faults never strike would pass every seed.
func TestFaultsStrike(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes many seeds to see every kind of event")
	}
	const small, large = 200, 15 // the rare events come from the cluster whose seeds are cheap
	const runs = small + large
	var total sim.Stats
	for c, count := range map[cluster]uint64{{"lastvoting", 3}: small, {"ute:alpha=1", 7}: large} {
		for seed := range count {
			stats, err := sim.Run(c.options(t, seed))
			if err != nil {
				t.Fatal(err)
			}
			add(&total, stats)
		}
	}
	// Now and then a run is not whole enough at its end for a stuck FSM.
	for seed := uint64(0); seed < 10 && total.LargeBacklogs == 0; seed++ {
		o := cluster{"lastvoting", 3}.options(t, seed)
		o.LargeBacklog = true
		stats, err := sim.Run(o)
		if err != nil {
			t.Fatal(err)
		}
		total.LargeBacklogs += stats.LargeBacklogs
	}
	counts(&total, total, func(name string, _ reflect.Value, count int64) {
		if count == 0 && name != "Doomed" && !slices.Contains(ofWitnesses, name) {
			t.Errorf("there were no %s", name)
		}
	})
	if total.Doomed > runs/10 {
		t.Errorf("%d of %d runs were excused from making progress", total.Doomed, runs)
	}
}

func TestSeedFixesTheRun(t *testing.T) {
	for _, c := range []cluster{{"lastvoting", 5}, {"twothirds", 4}, {"ute:alpha=1", 7}} {
		var runs [3]sim.Stats
		for i, seed := range []uint64{7, 7, 8} {
			var err error
			if runs[i], err = sim.Run(c.options(t, seed)); err != nil {
				t.Fatal(err)
			}
		}
		if runs[0] != runs[1] {
			t.Errorf("%s: one seed gave two runs:\n%+v\n%+v", c, runs[0], runs[1])
		}
		if runs[0].Fingerprint == runs[2].Fingerprint {
			t.Errorf("%s: two seeds gave one run", c)
		}
	}
}

// A member that relays can corrupt the round messages of every sender, so the
// log cannot keep corruption to the fixed set of senders that fourfifths needs.
func TestTheLogRefusesFourFifths(t *testing.T) {
	_, err := sim.Run(cluster{"fourfifths:f=1", 6}.options(t, 1))
	if err == nil || !strings.Contains(err.Error(), "one faulty member can corrupt those of many senders") {
		t.Errorf("want a refusal with its reason, got %v", err)
	}
}
