package rsm

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// slowStandby starts a standby that applies nothing until the result is called.
func (v *virtual) slowStandby(id string) (release func()) {
	held := make(chan struct{})
	v.host(id).Standby = true
	v.startWith(id, &journal{hook: func([]byte) { <-held }})
	return func() { close(held) }
}

func TestOnlyTheNodeAtAddrIsAdded(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.propose("a", "x")
		release := v.slowStandby("d")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := v.nodes["a"].ChangeMembers(ctx, v.as(Voter, "d"))
		release()
		wantError(t, err, "to catch up", ErrRefused)

		meant := v.host("meant")
		meant.ID, meant.Standby = "d", true
		v.start("meant")
		time.Sleep(2 * time.Second)
		err = v.nodes["a"].ChangeMembers(testkit.Deadline(t), v.as(Voter, "meant"))
		wantError(t, err, `another node with the ID "d", at `+v.configs["d"].Advertise, ErrRefused)
		v.stop("d")
		v.change("a", v.as(Voter, "meant"))
		v.wantEverywhere("x")
	})
}

func TestAStandbyThatIsWipedWhileItIsAddedIsAddedAllTheSame(t *testing.T) {
	t.Parallel()
	virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.propose("a", "x")
		v.standbys("d")
		release := v.slowStandby("e")
		done, a, changes := make(chan error, 1), v.nodes["a"], []MemberChange{v.as(Voter, "d"), v.as(Voter, "e")}
		go func() { done <- a.ChangeMembers(t.Context(), changes...) }()
		time.Sleep(time.Second)
		v.stop("d")
		testkit.Must(t, os.RemoveAll(v.configs["d"].Dir))
		v.start("d")
		release()
		testkit.Must(t, <-done)
		v.wantEverywhere("x")
	})
}

func TestAStandbyIsAddedOnlyIfItAnswersAtTheAddressThatItAdvertises(t *testing.T) {
	t.Parallel()
	virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		cfg := v.host("d")
		cfg.Standby = true
		addition, right := v.as(Voter, "d"), cfg.Advertise
		for _, wrong := range []string{v.hosts["d"].Addr(virtualPort + 1), v.configs["a"].Advertise} {
			cfg.Advertise = wrong
			v.start("d")
			wantError(t, v.nodes["a"].ChangeMembers(t.Context(), addition), "but not at "+wrong, ErrRefused)
			v.stop("d")
		}
		cfg.Advertise = right
		v.start("d")
		v.change("a", addition)
	})
}

func TestAChangeWhoseContextHasEndedIsRefused(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, v.nodes["a"].ChangeMembers(ctx, removal("b")), "", ErrRefused, context.Canceled)
	})
}

func TestAWipedMemberThatIsToldToFoundAClusterReturnsToItsOwn(t *testing.T) {
	t.Parallel()
	virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.propose("a", "x")
		v.standbys("d")
		v.change("a", v.as(NonVoter, "d"))
		v.stop("d")
		testkit.Must(t, os.RemoveAll(v.configs["d"].Dir))
		time.Sleep(3 * time.Second) // a dials less often by now, so Found comes first
		v.start("d")
		testkit.Must(t, v.found("d", "d"))
		v.wantEverywhere("x")
	})
}

func TestAStandbyThatHasGivenUpFoundingCanFoundAgain(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.propose("a", "x")
		v.standbys("b")
		testkit.Must(t, v.found("b", "a", "b"))
		v.awaitProblem("b", "is a standby")
		testkit.Must(t, v.found("b", "b"))
		v.propose("b", "its own")
	})
}
