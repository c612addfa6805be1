package rsm

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

var wipedGroups = flag.Int("wiped-groups", 2*fetchingAtOnce, "how many groups the wiped host has")

func TestAWipedHostFetchesItsSnapshotsInTurns(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(*wipedGroups)
		for i, g := range groups {
			if f.propose("a", g, g); i < 2*fetchingAtOnce {
				testkit.Must(t, errors.Join(f.nodes[seat{"a", g}].Snapshot(t.Context()), f.nodes[seat{"b", g}].Snapshot(t.Context())))
			}
		}
		f.awaitSleep()
		for _, id := range []string{"a", "b"} { // so that a transfer lasts long enough to be seen
			f.net.SetLink(f.machines[id], f.machines["c"], memnet.Link{Delay: 10 * time.Millisecond})
		}
		f.wipe("c")
		adopt, began, most := f.welcome("c"), time.Now(), 0
		testkit.Await(t, "c is ready", func() bool {
			ready, fetching := 0, 0
			for _, n := range f.hosts["c"].nodes() {
				if st := n.Status(); st.Ready {
					ready++
				} else if st.Fetching != nil {
					fetching++
				}
			}
			most = max(most, fetching)
			time.Sleep(5 * time.Millisecond)
			return ready == len(groups)
		})
		if t.Logf("whole after %v", time.Since(began)); most == 0 || most > fetchingAtOnce {
			t.Errorf("%d snapshots were on their way at once, want 1 to %d", most, fetchingAtOnce)
		}
		adopt()
		f.kill("a")
		for _, g := range groups {
			f.want("c", g, g)
		}
	})
}

func TestALineServesInOrderAndLosesNoTurn(t *testing.T) {
	q := line{free: 1}
	var turns [4]*turn
	for i := range turns {
		turns[i] = q.enter(func() {})
	}
	q.leave(&turns[1]) // which was still waiting
	for _, i := range []int{0, 2, 3} {
		for j, other := range turns {
			if other.begin() != (j == i) {
				t.Fatalf("it is the turn of %d, and %d disagrees", i, j)
			}
		}
		q.leave(&turns[i])
	}
	if q.free != 1 || len(q.waiting) != 0 {
		t.Fatalf("%d are free and %d wait", q.free, len(q.waiting))
	}
}

func TestAnOldCopyOfAHostRejoinsEachGroup(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(2)
		putBack := f.copyAway("c")
		reopen := func() {
			f.start("c")
			for _, g := range groups {
				f.open("c", GroupConfig{Name: g})
			}
			f.awaitReady(groups, "c")
		}
		reopen()
		for _, g := range groups {
			f.propose("c", g, "since")
		}
		f.awaitSleep()
		putBack()
		reopen()
		f.kill("a")
		for _, g := range groups {
			if f.want("c", g, "since"); f.nodes[seat{"c", g}].Stats().Repairs == 0 {
				t.Errorf("%s has kept the votes of the copy", g)
			}
		}
	})
}

func TestASecondHostUnderALiveIDStopsAndHarmsNothing(t *testing.T) {
	for _, copied := range []bool{false, true} {
		withFleet(t, 3, func(t *testing.T, f *fleet) {
			f.found(1)
			dir := filepath.Join(f.dir, "second")
			if copied {
				f.stop("c")
				testkit.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(f.dir, "c"))))
				f.start("c")
				f.open("c", GroupConfig{Name: "g0"})
			}
			f.propose("c", "g0", "before")
			f.machines["second"] = f.net.AddHost()
			cfg := f.config("second")
			cfg.ID, cfg.Advertise = "c", f.machines["second"].Addr(virtualPort)
			second, err := OpenHost(cfg)
			testkit.Must(t, err)
			_, _ = second.Open(GroupConfig{Name: "g0", Founders: abc}, &journal{}) // the host may have stopped already
			if testkit.Receive(t, second.Done()); !errors.Is(second.Err(), ErrDuplicate) {
				t.Fatal(second.Err())
			}
			f.kill("a")
			f.propose("c", "g0", "after")
			f.want("b", "g0", "before", "after")
		})
	}
}

func TestDamageToOneGroupIsRepairedBesideTheOthers(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		f.propose("c", "g0", "precious")
		f.awaitSleep() // or the log would be kept for the peers, and c could do without its snapshot
		testkit.Must(t, f.nodes[seat{"c", "g0"}].Snapshot(t.Context()))
		f.propose("c", "g1", "intact")
		f.stop("c")
		damaged := 0
		testkit.Must(t, filepath.WalkDir(filepath.Join(f.dir, "c"), func(path string, e os.DirEntry, err error) error {
			if err != nil || e.IsDir() || !strings.Contains(e.Name(), "snap") {
				return err
			}
			damaged++
			return os.WriteFile(path, []byte("rot"), 0o600)
		}))
		if damaged != 1 {
			t.Fatalf("%d snapshots were found", damaged)
		}
		f.start("c")
		for g, want := range map[string]string{"g0": "precious", "g1": "intact"} {
			f.open("c", GroupConfig{Name: g})
			f.awaitReady([]string{g}, "c")
			f.want("c", g, want)
			if repaired := strings.Contains(f.logs.String(), `"the damage is repaired" node=c group=`+g); repaired != (g == "g0") {
				t.Errorf("%s was repaired: %v", g, repaired)
			}
		}
	})
}

func TestAGroupThatWasSetAsideIsReplacedAlone(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		f.propose("c", "g0", "precious")
		testkit.Must(t, f.nodes[seat{"c", "g0"}].Close())
		// That is the state in which a repair leaves the name, once the group is seen to work without this host.
		_, err := f.hosts["c"].store.SetAside("g0")
		testkit.Must(t, err)
		f.open("c", GroupConfig{Name: "g0", Founders: abc})
		f.awaitReady([]string{"g0"}, "c")
		f.kill("a")
		f.want("c", "g0", "precious")
		f.propose("c", "g1", "intact")
		if f.delete("b", "g0"); len(f.hosts["c"].store.Asides("g0")) > 0 {
			t.Error("what was set aside has outlived the group")
		}
	})
}

func TestDivergenceStopsOneGroupAndKeepsItsData(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(2)
		f.propose("c", "g0", "one")
		at := seat{"c", "g0"}
		testkit.Must(t, f.nodes[at].ReadStale(func() { f.fsms[at].entries = append(f.fsms[at].entries, "stray") }))
		testkit.Await(t, "c stops", func() bool {
			f.propose("a", "g0", "more")
			time.Sleep(100 * time.Millisecond)
			return f.nodes[at].Err() != nil
		})
		f.wantStopped(ErrDiverged, "g0", "c")
		f.propose("c", "g1", "goes on")
		f.propose("a", "g0", "so does this")
		f.awaitGroups(groups, "c")
		f.wantNone("c")

		// The way back that docs/groups.md gives.
		a := f.nodes[seat{"a", "g0"}]
		testkit.Must(t, a.RemoveMember(testkit.Deadline(t), "c"))
		f.open("c", GroupConfig{Name: "g0", TolerateDivergence: true})
		f.wantStopped(ErrRemoved, "g0", "c")
		f.welcome("c")
		testkit.Must(t, a.ChangeMembers(testkit.Deadline(t), MemberChange{ID: "c", Role: Voter}))
	})
}
