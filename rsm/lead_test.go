package rsm

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// lead makes a node the coordinator, and returns its term.
func (c *cluster) lead(id string) (uint64, <-chan struct{}) {
	c.t.Helper()
	testkit.Must(c.t, c.nodes[id].TransferCoordinator(testkit.Deadline(c.t), id))
	term, lost, err := c.nodes[id].Lead(testkit.Deadline(c.t))
	testkit.Must(c.t, err)
	return term, lost
}

func TestADeposedLeadersCommandsAreFenced(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		old, lost := v.lead("a")
		_, err := v.submit("c", Proposal{Command: []byte("early"), Key: "early", Term: old})
		testkit.Must(t, err)

		v.cut(true, "a")
		late := v.nodes["a"].Submit(t.Context(), Proposal{Command: []byte("late"), Key: "late", Term: old})
		unfenced := v.nodes["a"].Submit(t.Context(), Proposal{Command: []byte("unfenced")})
		testkit.Receive(t, lost)
		next, _ := v.lead("b")
		if next <= old {
			t.Errorf("term %d follows %d", next, old)
		}
		v.cut(false, "a")
		_, err = late.Wait(testkit.Deadline(t))
		wantOutcome(t, err, ErrNotApplied, ErrFenced)
		_, err = unfenced.Wait(testkit.Deadline(t))
		testkit.Must(t, err)

		// The term outlasts a snapshot and a restart of all. A key counts only if its command was applied.
		for _, id := range v.ids {
			testkit.Must(t, v.nodes[id].Snapshot(testkit.Deadline(t)))
		}
		v.stop(v.ids...)
		v.start(v.ids...)
		_, err = v.submit("a", Proposal{Command: []byte("later"), Term: old})
		wantOutcome(t, err, ErrNotApplied, ErrFenced)
		if result, err := v.submit("a", Proposal{Key: "early", Term: old}); err != nil || string(result.Value) != "1" {
			t.Errorf("the repeat of a key gives %+v and %v", result, err)
		}
		_, err = v.submit("a", Proposal{Command: []byte("late again"), Key: "late", Term: next})
		testkit.Must(t, err)
		v.wantEverywhere("early", "unfenced", "late again")
		if last, _ := v.lead("b"); last <= next {
			t.Errorf("after a restart, term %d follows %d", last, next)
		}
	})
}

func TestATermLastsWhileItsNodeCoordinates(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{Delay: time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		term, lost := v.lead("a")
		v.joiner("d")
		v.start("d")
		v.awaitVoters(v.ids...)
		testkit.Must(t, v.nodes["b"].SwitchAlgorithm(testkit.Deadline(t), "twothirds"))
		time.Sleep(time.Minute)
		if again, _ := v.lead("a"); again != term || closed(lost) {
			t.Errorf("term %d has become %d, and is lost: %t", term, again, closed(lost))
		}

		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, _, err := v.nodes["b"].Lead(brief); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), `"a" is the coordinator`) {
			t.Errorf("Lead on a follower gives %v", err)
		}
		a := v.nodes["a"]
		if v.stop("a"); !closed(lost) {
			t.Error("the term has outlasted Close")
		}
		if _, _, err := a.Lead(t.Context()); !errors.Is(err, ErrClosed) {
			t.Errorf("Lead after Close gives %v", err)
		}
	})
}

func TestLeadWaitsForTheFSM(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.startWith("b", &journal{hook: func([]byte) { time.Sleep(100 * time.Millisecond) }})
		v.awaitVoters(v.ids...)
		v.lead("a")
		for range 5 {
			v.propose("a", "x")
		}
		if v.lead("b"); v.nodes["b"].Status().Applied != 5 {
			t.Errorf("b leads at index %d of 5", v.nodes["b"].Status().Applied)
		}
	})
}

func TestATermThatIsNotTheClustersIsRefusedByName(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		term, _ := v.lead("a")
		for given, cause := range map[uint64]string{term ^ 1: "from another cluster", 1: "not from Lead", term + 1<<20: "has not begun"} {
			_, err := v.submit("a", Proposal{Command: []byte("x"), Term: given})
			if wantOutcome(t, err, ErrNotApplied); errors.Is(err, ErrFenced) || !strings.Contains(err.Error(), cause) {
				t.Errorf("term %d gives %v", given, err)
			}
		}
		v.wantEverywhere()
	})
}

// Such a term must not get as far as the log, which would first raise the protocol version for good.
func TestAForeignTermIsRefusedWithoutAskingTheCluster(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		v.stop("b")
		_, err := v.submit("a", Proposal{Command: []byte("x"), Term: 1})
		wantOutcome(t, err, ErrNotApplied, ErrRefused)
	})
}
