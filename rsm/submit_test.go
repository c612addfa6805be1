package rsm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

func (c *cluster) submit(id string, p Proposal) (Result, error) {
	ctx := testkit.Deadline(c.t)
	return c.nodes[id].Submit(ctx, p).Wait(ctx)
}

// wantOutcome requires that err matches one of the two outcomes, and each cause.
func wantOutcome(t *testing.T, err, outcome error, causes ...error) {
	t.Helper()
	if errors.Is(err, ErrNotApplied) == errors.Is(err, ErrOutcomeUnknown) || !errors.Is(err, outcome) ||
		slices.ContainsFunc(causes, func(cause error) bool { return !errors.Is(err, cause) }) {
		t.Errorf("the error is %v, and should match %v and %v", err, outcome, causes)
	}
}

func TestSubmissionsKeepTheirOrderThroughFailovers(t *testing.T) {
	t.Parallel()
	diskless(t, 5, memnet.Link{Delay: 10 * time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		from := others(v.ids, v.coordinator())[0]
		var want []string
		var pending []*Pending
		var buffer []byte
		for i := range 3000 {
			switch i % 1000 {
			case 300:
				v.cut(true, v.nodes[from].Status().Coordinator)
			case 999:
				v.cut(false, v.ids[:2]...)
				v.cut(false, v.ids[2:]...)
			}
			buffer = strconv.AppendInt(buffer[:0], int64(i), 10) // Submit must have made a copy
			want, pending = append(want, string(buffer)), append(pending, v.nodes[from].Submit(t.Context(), Proposal{Command: buffer}))
			if i%4 == 3 {
				time.Sleep(8 * time.Millisecond)
			}
		}
		for i, p := range pending {
			result, err := p.Wait(testkit.Deadline(t))
			if testkit.Must(t, err); result.Index != uint64(i+1) || string(result.Value) != fmt.Sprint(i+1) {
				t.Fatalf("command %d has the result %+v", i, result)
			}
		}
		v.wantEverywhere(want...)
	})
}

func TestSubmitBlocksWhenItsQueueIsFullAndDropsWhatHasExpired(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.each(func(cfg *Config) { cfg.MaxWaiting, cfg.MaxCommandBytes = 3, 10 })
		v.start("a") // the cluster cannot form without b
		a, began := v.nodes["a"], time.Now()
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		first := a.Submit(t.Context(), Proposal{Command: []byte("first")})
		watched, unwatched := a.Submit(brief, Proposal{Command: []byte("x")}), a.Submit(brief, Proposal{Command: []byte("y")})
		_, err := v.submit("a", Proposal{Command: make([]byte, 11)})
		if wantOutcome(t, err, ErrNotApplied, ErrTooLarge); time.Since(began) != 0 {
			t.Errorf("Submit took %v with room in the queue", time.Since(began))
		}

		blocked := a.Submit(brief, Proposal{Command: []byte("z")})
		if time.Since(began) != time.Second {
			t.Errorf("Submit returned after %v with a full queue", time.Since(began))
		}
		for _, p := range []*Pending{blocked, watched} {
			_, err = p.Wait(t.Context())
			if wantOutcome(t, err, ErrNotApplied, context.DeadlineExceeded); !strings.Contains(err.Error(), "awaits the founders b") {
				t.Errorf("%v does not say why", err)
			}
		}
		_, err = first.Wait(brief)
		wantOutcome(t, err, ErrOutcomeUnknown, context.DeadlineExceeded)

		v.start("b")
		_, err = v.submit("a", Proposal{Command: []byte("last")})
		testkit.Must(t, err)
		if result, err := first.Wait(brief); err != nil || result.Index != 1 {
			t.Errorf("a second Wait gives %+v and %v", result, err)
		}
		_, err = unwatched.Wait(t.Context())
		wantOutcome(t, err, ErrNotApplied, context.DeadlineExceeded)
		v.wantEverywhere("first", "last")
	})
}

func TestCloseEndsEverySubmission(t *testing.T) {
	t.Parallel()
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.each(func(cfg *Config) { cfg.MaxWaiting = 1 })
		v.start(v.ids...)
		_, err := v.submit("a", Proposal{})
		testkit.Must(t, err)
		a := v.nodes["a"]
		v.cut(true, "b")
		sent := a.Submit(t.Context(), Proposal{})
		time.Sleep(2 * time.Second)
		queued, blocked := a.Submit(t.Context(), Proposal{}), make(chan *Pending)
		go func() { blocked <- a.Submit(t.Context(), Proposal{}) }()
		synctest.Wait()
		v.stop("a")
		for p, outcome := range map[*Pending]error{sent: ErrOutcomeUnknown, queued: ErrNotApplied, <-blocked: ErrNotApplied, a.Submit(t.Context(), Proposal{}): ErrNotApplied} {
			_, err := p.Wait(t.Context())
			wantOutcome(t, err, outcome, ErrClosed)
		}
	})
}

func TestProposalsAndSubmissionsShareTheLog(t *testing.T) {
	t.Parallel()
	diskless(t, 3, memnet.Link{Delay: time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		wait := v.load([]string{"a"}, 8, 50)
		var last *Pending
		for i := range 400 {
			last = v.nodes["a"].Submit(t.Context(), Proposal{Command: fmt.Append(nil, "submitted ", i)})
			time.Sleep(time.Millisecond / 2)
		}
		_, err := last.Wait(testkit.Deadline(t))
		testkit.Must(t, err)
		if proposed, all := len(wait()), len(v.read("b")); proposed != 400 || all != 800 {
			t.Errorf("of %d commands, %d were proposed", all, proposed)
		}
	})
}
