package rsm

import (
	"context"
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

func TestAllowJoinKeepsAJoinerOutUntilItRelents(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		var open atomic.Bool
		var asked atomic.Pointer[MemberChange]
		v.each(func(cfg *Config) {
			cfg.AllowJoin = func(_ context.Context, joiner MemberChange) error {
				if asked.Store(&joiner); !open.Load() {
					return errors.New("not on the list")
				}
				return nil
			}
		})
		v.joiner("d")
		v.start(v.ids...)
		v.awaitProblem("d", "the application refuses: not on the list")
		wantError(t, v.nodes["d"].WaitReady(testkit.Deadline(t)), "not on the list")
		if got, want := *asked.Load(), v.as(Voter, "d"); got != want {
			t.Errorf("the hook was asked about %+v, not %+v", got, want)
		}
		v.wantRoles("a", "a:voter b:voter c:voter")
		open.Store(true)
		v.awaitVoters("a", "b", "c", "d")

		// It has no say in a replacement, or in what an operator adds.
		open.Store(false)
		v.stop("d")
		testkit.Must(t, os.RemoveAll(v.configs["d"].Dir))
		v.start("d")
		v.standbys("e")
		v.change("a", v.as(Voter, "e"))
		v.awaitVoters("a", "b", "c", "d", "e")
	})
}

func TestAnAllowJoinThatFailsOrHangsHarmsOnlyItsJoiner(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		var hanging atomic.Int32
		release := make(chan struct{})
		defer close(release)
		v.configs["a"].AllowJoin = func(_ context.Context, joiner MemberChange) error {
			switch joiner.ID {
			case "panics":
				panic("boom")
			case "exits":
				runtime.Goexit()
			case "hangs":
				hanging.Add(1)
				<-release
			}
			return nil
		}
		for _, id := range []string{"panics", "exits", "hangs", "b"} {
			v.joiner(id)
		}
		v.start(v.ids...)
		v.awaitProblem("panics", "AllowJoin hook failed")
		v.awaitProblem("exits", "AllowJoin hook failed")
		v.awaitLog("boom")
		time.Sleep(5 * time.Second) // past the life of an answer
		v.awaitProblem("hangs", "has yet to answer")
		v.propose("b", "x")
		v.wantRoles("a", "a:voter b:voter")
		if calls := hanging.Load(); calls != 1 {
			t.Errorf("%d calls hang for one joiner", calls)
		}
		v.stop("a")
	})
}

func TestAllowJoinIsToldTheRoleThatIsAskedFor(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(_ *testing.T, v *virtual) {
		v.each(func(cfg *Config) {
			cfg.AllowJoin = func(_ context.Context, joiner MemberChange) error { return errors.New("no " + joiner.Role.String()) }
		})
		v.joiner("r")
		v.joiner("w")
		v.configs["r"].NonVoter, v.configs["w"].Witness = true, true
		v.start(v.ids...)
		v.awaitProblem("r", "no nonvoter")
		v.awaitProblem("w", "no witness")
	})
}
