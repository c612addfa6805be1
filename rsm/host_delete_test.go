package rsm

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// awaitGroups waits until hosts list, and store, just these groups.
func (f *fleet) awaitGroups(want []string, hosts ...string) {
	f.t.Helper()
	for _, id := range hosts {
		h := f.hosts[id]
		testkit.Await(f.t, id+" has "+strings.Join(want, ", "), func() bool { return slices.Equal(h.Groups(), want) && slices.Equal(h.store.Groups(), want) })
	}
}

func (f *fleet) wantStopped(cause error, group string, hosts ...string) {
	f.t.Helper()
	for _, id := range hosts {
		n := f.nodes[seat{id, group}]
		if testkit.Receive(f.t, n.Done()); !errors.Is(n.Err(), cause) {
			f.t.Fatalf("%s on %s: %v", group, id, n.Err())
		}
	}
}

func (f *fleet) delete(host, group string) {
	f.t.Helper()
	testkit.Must(f.t, f.hosts[host].Delete(testkit.Deadline(f.t), group))
}

// wipe restarts a host on an empty directory.
func (f *fleet) wipe(id string) {
	f.kill(id)
	testkit.Must(f.t, os.RemoveAll(filepath.Join(f.dir, id)))
	f.start(id)
}

// copyAway stops a host, and returns a function that puts its directory of this moment back.
func (f *fleet) copyAway(id string) (putBack func()) {
	f.stop(id)
	dir, kept := filepath.Join(f.dir, id), filepath.Join(f.t.TempDir(), id)
	testkit.Must(f.t, os.CopyFS(kept, os.DirFS(dir)))
	return func() {
		f.stop(id)
		testkit.Must(f.t, errors.Join(os.RemoveAll(dir), os.Rename(kept, dir)))
	}
}

func (f *fleet) briefly() context.Context {
	ctx, cancel := context.WithTimeout(f.t.Context(), 3*time.Second)
	f.t.Cleanup(cancel)
	return ctx
}

func TestDeleteFreesEveryHostOpenOrNot(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		f.propose("a", "g0", "old")
		for _, id := range abc {
			testkit.Must(t, f.nodes[seat{id, "g0"}].Snapshot(t.Context()))
		}
		testkit.Must(t, errors.Join(f.nodes[seat{"a", "g0"}].Close(), f.nodes[seat{"c", "g0"}].Close()))
		f.delete("a", "g0")
		for _, id := range abc { // without a wait
			if got := slices.Concat(f.hosts[id].Groups(), f.hosts[id].store.Groups()); !slices.Equal(got, []string{"g1", "g1"}) {
				t.Fatalf("%s has %q", id, got)
			}
			f.delete(id, "g0")
		}
		f.wantStopped(ErrDeleted, "g0", "b")
		if _, err := f.hosts["a"].Open(GroupConfig{Name: "g0"}, &journal{}); !errors.Is(err, ErrDeleted) {
			t.Fatal(err)
		}
		if err := f.hosts["a"].Delete(t.Context(), "unknown"); !errors.Is(err, ErrRefused) {
			t.Fatal(err)
		}
		f.found(1)
		f.propose("a", "g0", "new")
		f.stop(abc...)
		f.start(abc...) // the marks are exchanged again, and must spare the new group
		time.Sleep(time.Second)
		for _, id := range abc {
			f.open(id, GroupConfig{Name: "g0"})
		}
		f.want("c", "g0", "new")
	})
}

func TestAReturningHostFreesADeletedGroupThatItNeverOpens(t *testing.T) {
	withFleet(t, 3, func(_ *testing.T, f *fleet) {
		f.found(2)
		putBack := f.copyAway("c")
		f.delete("a", "g0")
		f.stop("a", "b")
		f.start("b", "c")
		f.awaitGroups([]string{"g1"}, "c")
		putBack()
		f.start("c")
		f.awaitGroups([]string{"g1"}, "c")
	})
}

func TestANewGroupFormsAlthoughAFounderHoldsTheOld(t *testing.T) {
	withFleet(t, 3, func(_ *testing.T, f *fleet) {
		f.found(1)
		f.propose("c", "g0", "old")
		f.stop("c")
		f.delete("a", "g0")
		cfg := GroupConfig{Name: "g0", Founders: abc}
		f.open("a", cfg)
		f.open("b", cfg)
		f.start("c")
		f.open("c", cfg)
		f.wantStopped(ErrDeleted, "g0", "c")
		f.open("c", cfg)
		f.propose("c", "g0", "new")
		f.want("a", "g0", "new")
	})
}

func TestAnOldCopyTradesADeletedGroupForItsSuccessor(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		f.propose("c", "g0", "old")
		putBack := f.copyAway("c")
		f.start("c")
		f.delete("c", "g0")
		f.found(1)
		f.propose("c", "g0", "new")
		putBack()
		f.start("c")
		f.open("c", GroupConfig{Name: testkit.Receive(t, f.hosts["c"].Wanted(t.Context())), Standby: true})
		f.awaitReady([]string{"g0"}, "c")
		f.want("c", "g0", "new")
	})
}

func TestDeleteWaitsUntilTheGroupCannotCommit(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		f.stop("b", "c")
		err := f.hosts["a"].Delete(f.briefly(), "g0")
		if !errors.Is(err, ErrOutcomeUnknown) || !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), `["b" "c"]`) {
			t.Fatal(err)
		}
		f.stop("a")
		f.start("a", "b")
		f.delete("a", "g0")
		f.awaitGroups(nil, "a", "b")
	})
}

func TestAWipedMemberCanDelete(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.found(1)
		f.wipe("c")
		time.Sleep(2 * time.Second)
		if err := f.hosts["d"].Delete(t.Context(), "g0"); !errors.Is(err, ErrRefused) {
			t.Fatalf("on a host that is no member: %v", err)
		}
		f.propose("a", "g0", "alive")
		f.delete("c", "g0")
		f.wantStopped(ErrDeleted, "g0", "a", "b")
		f.wantNone("c")
	})
}

func TestDeleteEndsAFounding(t *testing.T) {
	withFleet(t, 3, func(_ *testing.T, f *fleet) {
		cfg := GroupConfig{Name: "g0", Founders: abc}
		f.open("a", cfg)
		f.open("b", cfg)
		time.Sleep(2 * time.Second)
		f.delete("a", "g0")
		f.wantStopped(ErrDeleted, "g0", "a", "b")
		f.awaitGroups(nil, abc...)
		f.found(1)
		f.delete("a", "g0")

		// A founder pledges itself after a third of a second, and the group forms just after that.
		for after := 349 * time.Millisecond; after < 352*time.Millisecond; after += 500 * time.Microsecond {
			for _, id := range abc {
				f.open(id, cfg)
			}
			time.Sleep(after)
			f.delete("b", "g0")
			f.awaitGroups(nil, abc...)
		}
	})
}

func TestAMarkSparesAnotherGroupOfTheName(t *testing.T) {
	withFleet(t, 4, func(_ *testing.T, f *fleet) {
		f.found(1)
		f.open("d", GroupConfig{Name: "g0", Founders: []string{"d"}})
		f.propose("d", "g0", "its own")
		f.delete("a", "g0")
		f.stop("d")
		f.start("d")
		time.Sleep(2 * time.Second)
		f.open("d", GroupConfig{Name: "g0"})
		f.want("d", "g0", "its own")
	})
}

func TestAStuckFSMHoldsUpOnlyItsOwnDeletion(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(2)
		stuck, entered := make(chan struct{}), make(chan struct{})
		go func() { _ = f.nodes[seat{"b", "g0"}].ReadStale(func() { close(entered); <-stuck }) }()
		<-entered
		if err := f.hosts["a"].Delete(f.briefly(), "g0"); !errors.Is(err, ErrOutcomeUnknown) {
			t.Error(err)
		}
		f.delete("a", "g1")
		close(stuck)
		f.awaitGroups(nil, abc...)
	})
}
