package rsm

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestGroupsKeepTheirOwnCommandsThroughARestart(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(6)
		for i, g := range groups {
			f.propose(abc[i%3], g, "for "+g)
		}
		testkit.Must(t, f.nodes[seat{"a", "g1"}].Snapshot(t.Context()))
		f.stop(abc...)
		f.start(abc...)
		for _, id := range abc {
			if got := f.hosts[id].Groups(); !slices.Equal(got, groups) {
				t.Fatalf("%s lists %q", id, got)
			}
			for _, g := range groups {
				f.open(id, GroupConfig{Name: g})
			}
		}
		for _, g := range groups {
			f.propose("b", g, "again")
			for _, id := range abc {
				f.want(id, g, "for "+g, "again")
			}
		}
	})
}

func TestAClosedGroupReopensAndCatchesUp(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		if _, err := f.hosts["a"].Open(GroupConfig{Name: "g0"}, &journal{}); !errors.Is(err, ErrRefused) {
			t.Fatalf("a second Open: %v", err)
		}
		testkit.Must(t, f.nodes[seat{"a", "g0"}].Close())
		f.propose("b", "g0", "meanwhile")
		f.propose("a", "g1", "untouched")
		f.open("a", GroupConfig{Name: "g0", Founders: abc})
		f.want("a", "g0", "meanwhile")
	})
}

func TestAPanicStopsOnlyItsGroup(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		n := f.nodes[seat{"a", "g0"}]
		testkit.Must(t, n.ReadStale(func() { f.fsms[seat{"a", "g0"}].hook = func([]byte) { panic("boom") } }))
		f.propose("b", "g0", "fatal on a")
		if testkit.Receive(t, n.Done()); !strings.Contains(n.Err().Error(), "boom") {
			t.Fatal(n.Err())
		}
		f.propose("a", "g1", "goes on")
		f.propose("c", "g0", "so does this")
		testkit.Must(t, f.hosts["a"].Err())
	})
}

func TestAnFSMMayProposeToAnotherGroup(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		other, ctx := f.nodes[seat{"a", "g1"}], testkit.Deadline(t)
		testkit.Must(t, f.nodes[seat{"a", "g0"}].ReadStale(func() {
			f.fsms[seat{"a", "g0"}].hook = func(cmd []byte) {
				if _, err := other.Propose(ctx, cmd); err != nil {
					t.Error(err)
				}
			}
		}))
		f.propose("a", "g0", "passed on")
		f.want("b", "g1", "passed on")
	})
}

func TestAGroupMovesWithChangeMembers(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.found(1)
		f.propose("a", "g0", "one")
		f.open("d", GroupConfig{Name: "g0", Standby: true})
		testkit.Must(t, f.nodes[seat{"b", "g0"}].ChangeMembers(testkit.Deadline(t), MemberChange{ID: "d", Role: Voter}, MemberChange{ID: "a", Role: Removed}))
		f.propose("d", "g0", "two")
		f.want("d", "g0", "one", "two")
		old := f.nodes[seat{"a", "g0"}]
		if testkit.Receive(t, old.Done()); !errors.Is(old.Err(), ErrRemoved) {
			t.Fatal(old.Err())
		}
	})
}

func TestAHostJoinsAGroupThroughAnID(t *testing.T) {
	withFleet(t, 4, func(_ *testing.T, f *fleet) {
		f.found(1)
		f.propose("a", "g0", "one")
		f.open("d", GroupConfig{Name: "g0", Join: []string{"b"}})
		f.awaitReady([]string{"g0"}, "d")
		f.want("d", "g0", "one")
	})
}

func TestAWipedHostTakesItsPlacesAgain(t *testing.T) {
	withFleet(t, 3, func(_ *testing.T, f *fleet) {
		groups := f.found(3)
		for _, g := range groups {
			f.propose("a", g, g)
		}
		f.kill("c")
		f.empty("c")
		f.start("c")
		for _, g := range groups {
			f.open("c", GroupConfig{Name: g, Founders: abc})
		}
		f.awaitReady(groups, "c")
		f.kill("a")
		for _, g := range groups {
			f.want("c", g, g)
		}
	})
}

func TestHostsRefuseBadSettings(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		for want, cfg := range map[string]GroupConfig{
			"name is empty":             {Founders: abc},
			"longer than 255":           {Name: strings.Repeat("x", 256), Founders: abc},
			"not printable":             {Name: "a\nb", Founders: abc},
			"Founders, Join or Standby": {Name: "g"},
			"none of the Founders":      {Name: "g", Founders: []string{"b", "c"}},
			`"x" is not in the host's`:  {Name: "g", Founders: []string{"a", "x"}},
			"twice":                     {Name: "g", Founders: []string{"a", "b", "b"}},
			"neither Founders nor Join": {Name: "g", Founders: abc, Standby: true},
			"not in Peers":              {Name: "g", Join: []string{"x"}},
			"MaxWaiting":                {Name: "g", Founders: abc, MaxWaiting: -1},
		} {
			if _, err := f.hosts["a"].Open(cfg, &journal{}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("want %q, got %v", want, err)
			}
		}
		if groups := f.hosts["a"].Groups(); len(groups) > 0 {
			t.Errorf("the failed calls have left %q", groups)
		}

		a := f.hosts["a"]
		f.stop("a", "b")
		if _, err := a.Open(GroupConfig{Name: "g", Founders: abc}, &journal{}); !errors.Is(err, ErrClosed) {
			t.Errorf("Open after Close: %v", err)
		}
		cfg := f.config("b")
		cfg.Dir = filepath.Join(f.dir, "a")
		if _, err := OpenHost(cfg); err == nil || !strings.Contains(err.Error(), `belongs to the host "a"`) {
			t.Errorf("another host's directory: %v", err)
		}
	})
}

func TestANameIsNeverAPath(t *testing.T) {
	withFleet(t, 1, func(t *testing.T, f *fleet) {
		const name = "../../escaped/<b>"
		n := f.open("a", GroupConfig{Name: name, Founders: f.ids})
		f.propose("a", name, "one")
		testkit.Must(t, n.Snapshot(t.Context()))
		testkit.Must(t, filepath.WalkDir(filepath.Dir(f.dir), func(path string, _ os.DirEntry, err error) error {
			if strings.Contains(path, "escaped") {
				t.Error(path)
			}
			return err
		}))
	})
}
