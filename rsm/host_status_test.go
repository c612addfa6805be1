package rsm

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestAHostNamesItsWorstGroupsFirst(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(5)
		f.open("a", GroupConfig{Name: "waiting", Standby: true})
		f.awaitSleep()
		a := f.hosts["a"]
		if st := a.Status(); !st.Ready || st.Unhealthy != 0 || st.Groups != 6 || st.Asleep != 6 || len(st.Hosts) != 2 || !st.Hosts[1].Reachable {
			t.Fatalf("%+v", st)
		}

		testkit.Must(t, f.nodes[seat{"b", "g0"}].Close())
		testkit.Must(t, f.nodes[seat{"a", "g1"}].Close())
		testkit.Must(t, f.nodes[seat{"b", "g2"}].Close())
		testkit.Must(t, f.nodes[seat{"c", "g2"}].Close())
		testkit.Must(t, f.nodes[seat{"a", "g3"}].ReadStale(func() { f.fsms[seat{"a", "g3"}].hook = func([]byte) { panic("boom") } }))
		f.propose("b", "g3", "fatal on a")
		testkit.Receive(t, f.nodes[seat{"a", "g3"}].Done())
		f.awaitSleep()
		st := a.Status()
		want := [][2]string{{"g3", "boom"}, {"g2", "no quorum"}, {"g1", "not open"}, {"g0", `"b" is out of reach`}}
		if st.Ready || st.Open != 4 || st.Unhealthy != len(want) || len(st.Troubles) != len(want) {
			t.Fatalf("%+v", st)
		}
		for i, got := range st.Troubles {
			if got.Group != want[i][0] || !strings.Contains(got.Cause.Error(), want[i][1]) {
				t.Errorf("trouble %d is %v, want %q", i, got, want[i])
			}
		}
	})
}

func TestQuietGroupsSleepAndStayTrue(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		for _, g := range f.found(4) {
			f.propose("a", g, g)
		}
		time.Sleep(time.Minute) // for the coordinators to spread
		f.awaitSleep()
		before := f.hosts["b"].Stats()
		time.Sleep(time.Minute)
		st := f.nodes[seat{"b", "g0"}].Status()
		if after := f.hosts["b"].Stats(); after != before || before.Batch.Sum != 4 {
			t.Errorf("from %+v to %+v", before, after)
		}
		for _, m := range st.Members {
			if !st.Ready || !m.Reachable || m.Applied != 1 || time.Since(m.LastHeard) > time.Second {
				t.Errorf("%+v", st)
			}
		}
		began := time.Now()
		if f.propose("b", "g0", "wake"); time.Since(began) > 10*time.Millisecond {
			t.Errorf("a sleeping group took %v of virtual time", time.Since(began))
		}

		f.kill(st.Coordinator)
		f.awaitSleep()
		for id, h := range f.hosts {
			if st := h.Status(); !st.Ready || st.Unhealthy != 4 {
				t.Errorf("%s: %+v", id, st)
			}
			testkit.Must(t, f.nodes[seat{id, "g1"}].Close())
			if sum := h.Stats().Batch.Sum; sum != 5 {
				t.Errorf("%s counts %d commands once a group is closed", id, sum)
			}
			break
		}
	})
}

func TestStatsAddEveryField(t *testing.T) {
	var one, sum Stats
	var fill func(v reflect.Value, with uint64)
	fill = func(v reflect.Value, with uint64) {
		switch v.Kind() {
		case reflect.Struct:
			for i := range v.NumField() {
				fill(v.Field(i), with)
			}
		case reflect.Array:
			for i := range v.Len() {
				fill(v.Index(i), with)
			}
		default:
			v.SetUint(with)
		}
	}
	fill(reflect.ValueOf(&one).Elem(), 1)
	fill(reflect.ValueOf(&sum).Elem(), 2)
	if one.add(one); one != sum {
		t.Errorf("%+v", one)
	}
}
