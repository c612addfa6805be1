package rsm

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// welcome has hosts open every group that is wanted there. Adopt lets the fleet's other methods reach those.
func (f *fleet) welcome(hosts ...string) (adopt func()) {
	var mu sync.Mutex
	fsms := map[seat]*journal{}
	for _, id := range hosts {
		h, t := f.hosts[id], f.t
		names := h.Wanted(context.Background())
		go func() {
			for name := range names {
				fsm := &journal{}
				mu.Lock()
				fsms[seat{id, name}] = fsm
				mu.Unlock()
				if _, err := h.Open(GroupConfig{Name: name, Standby: true}, fsm); err != nil && !errors.Is(err, ErrClosed) {
					t.Error(err)
				}
			}
		}()
	}
	return func() {
		mu.Lock()
		defer mu.Unlock()
		for at, fsm := range fsms {
			f.nodes[at], f.fsms[at] = f.hosts[at.host].Node(at.group), fsm
		}
	}
}

func (f *fleet) wantNone(host string) {
	f.t.Helper()
	for name := range f.hosts[host].Wanted(f.briefly()) {
		f.t.Fatalf("%s is wanted on %s", name, host)
	}
}

func TestARemovedHostFreesTheGroupAndCanTakeItAgain(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.found(1)
		f.propose("a", "g0", "one")
		f.welcome("d")
		b := f.nodes[seat{"b", "g0"}]
		testkit.Must(t, b.ChangeMembers(testkit.Deadline(t), MemberChange{ID: "d", Role: Voter}, MemberChange{ID: "a", Role: Removed}))
		f.wantStopped(ErrRemoved, "g0", "a")
		f.awaitGroups(nil, "a")
		f.wantNone("a")
		f.stop("a")
		f.start("a")
		for _, cfg := range []GroupConfig{{Name: "g0", Founders: abc}, {Name: "g0", Join: []string{"b"}}, {Name: "g0"}} {
			if _, err := f.hosts["a"].Open(cfg, &journal{}); !errors.Is(err, ErrRemoved) || !strings.Contains(err.Error(), "Standby") {
				t.Fatal(err)
			}
		}
		if err := f.hosts["a"].Delete(t.Context(), "g0"); !errors.Is(err, ErrRefused) {
			t.Fatal(err)
		}
		f.wantNone("a")

		f.welcome("a")
		testkit.Must(t, b.ChangeMembers(testkit.Deadline(t), MemberChange{ID: "a", Role: Voter}, MemberChange{ID: "c", Role: Removed}))
		f.stop("a")
		f.start("a")
		f.open("a", GroupConfig{Name: "g0", Founders: abc})
		f.want("a", "g0", "one")

		f.delete("d", "g0") // which frees the name on c too
		f.found(1)
	})
}

func TestAHostThatWasRemovedWhileDownFreesTheGroup(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(3)
		f.stop("c")
		for _, g := range groups {
			testkit.Must(t, f.nodes[seat{"a", g}].RemoveMember(testkit.Deadline(t), "c"))
		}
		f.start("c")
		for _, cfg := range []GroupConfig{{Name: "g0", Founders: abc}, {Name: "g1", Standby: true}, {Name: "g2"}} {
			f.open("c", cfg)
			f.wantStopped(ErrRemoved, cfg.Name, "c")
		}
		f.awaitGroups(nil, "c")
		f.wantNone("c")
	})
}

func TestWantedNamesWhatAWipedHostLacksOnce(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(4)
		f.awaitSleep()
		f.wipe("c")
		for _, id := range []string{"a", "b"} {
			f.open(id, GroupConfig{Name: "forming", Founders: abc})
		}
		time.Sleep(5 * time.Second)
		f.delete("a", "g1")
		testkit.Must(t, f.open("c", GroupConfig{Name: "g2", Standby: true}).Close())
		f.propose("a", "g0", "asks again")
		var got []string
		for name := range f.hosts["c"].Wanted(f.briefly()) {
			got = append(got, name)
		}
		if slices.Sort(got); !slices.Equal(got, []string{"g0", "g3"}) {
			t.Fatalf("wanted: %q", got)
		}
	})
}

func TestDrainKeepsRolesAndSpreadsTheGroups(t *testing.T) {
	withFleet(t, 5, func(t *testing.T, f *fleet) {
		groups := f.found(8)
		roles := map[string]Role{"g0": NonVoter, "g1": Witness}
		for _, g := range groups {
			f.propose("a", g, g)
			if role := roles[g]; role != 0 {
				testkit.Must(t, f.nodes[seat{"b", g}].ChangeMembers(testkit.Deadline(t), MemberChange{ID: "a", Role: role}))
				f.awaitReady([]string{g}, "a")
			}
		}
		adopt := f.welcome("a", "d", "e")
		testkit.Must(t, f.hosts["a"].Drain(testkit.Deadline(t)))
		if a, d, e := f.hosts["a"].store.Groups(), f.hosts["d"].Groups(), f.hosts["e"].Groups(); len(a) != 0 || len(d) != 4 || len(e) != 4 {
			t.Fatalf("a has %q, d %q and e %q", a, d, e)
		}
		adopt()
		for _, id := range []string{"d", "e"} {
			for _, g := range f.hosts[id].Groups() {
				f.awaitReady([]string{g}, id)
				if role := memberNamed(f.nodes[seat{id, g}].Status().Members, id).Role; role != max(roles[g], Voter) {
					t.Errorf("%s is a %v of %s", id, role, g)
				} else if role != Witness {
					f.want(id, g, g)
				}
			}
		}
		time.Sleep(20 * time.Second)
		f.awaitGroups(nil, "a")
		testkit.Must(t, f.hosts["a"].Drain(t.Context()))
	})
}

func TestDrainSaysWhatStaysAndCanBeRepeated(t *testing.T) {
	withFleet(t, 5, func(t *testing.T, f *fleet) {
		f.found(3)
		a, began := f.hosts["a"], time.Now()
		for want, to := range map[string][]string{`["g0" "g1" "g2"]: refused: nowhere to go`: {"b", "c"}, `"x" is not one of`: {"x"}} {
			if err := a.Drain(t.Context(), to...); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), want) || time.Since(began) > 0 {
				t.Fatalf("after %v: %v", time.Since(began), err)
			}
		}
		if err := a.Drain(f.briefly(), "d"); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "Wanted") {
			t.Fatal(err)
		}
		f.welcome("e") // d goes on ignoring its groups
		testkit.Must(t, f.nodes[seat{"a", "g1"}].Close())
		if err := a.Drain(testkit.Deadline(t)); err == nil || !strings.Contains(err.Error(), `1 of 3 groups were not moved: ["g1"]: refused: not open`) {
			t.Fatal(err)
		}
		f.open("a", GroupConfig{Name: "g1"})
		testkit.Must(t, a.Drain(testkit.Deadline(t), "e"))
		f.awaitGroups([]string{"g0", "g1", "g2"}, "e")
	})
}

func TestTwoDrainsAtOnceLeaveNoGroupShort(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		groups := f.found(4)
		f.welcome("d")
		var drains sync.WaitGroup
		for _, id := range []string{"a", "b"} {
			drains.Go(func() { _ = f.hosts[id].Drain(testkit.Deadline(t), "d") }) // for each group, one of the two must fail
		}
		drains.Wait()
		time.Sleep(time.Second)
		f.awaitGroups(groups, "d")
		for _, g := range groups {
			if members := f.nodes[seat{"c", g}].Status().Members; len(members) != 3 {
				t.Errorf("%s has %d members", g, len(members))
			}
		}
	})
}
