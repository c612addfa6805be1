package rsm

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// soon returns a context that ends in a virtual second.
func soon(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	t.Cleanup(cancel)
	return ctx
}

func mustNotRun(t *testing.T) func() { return func() { t.Error("the read function was called") } }

func TestAStateIsAsYoungAsTheStartOfTheLastRead(t *testing.T) {
	t.Parallel()
	const roundTrip = 40 * time.Millisecond
	diskless(t, 3, memnet.Link{Delay: roundTrip / 2}, func(t *testing.T, v *virtual) {
		v.up()
		v.propose("a", "x")
		for _, step := range []struct {
			what         string
			maxAge, want time.Duration
		}{
			{"before any Read", math.MaxInt64, roundTrip},
			{"just above the age", roundTrip + 1, 0},
			{"at the age", roundTrip, roundTrip},
			{"zero", 0, roundTrip},
			{"negative", math.MinInt64, roundTrip},
			{"without end", math.MaxInt64, 0},
		} {
			began, held := time.Now(), 0
			testkit.Must(t, v.nodes["a"].ReadWithin(soon(t), step.maxAge, func() { held = len(v.fsms["a"].entries) }))
			if took := time.Since(began); took != step.want || held != 1 {
				t.Errorf("%s: saw %d commands after %v, want 1 after %v", step.what, held, took, step.want)
			}
		}
	})
}

func TestANodeThatIsCutOffServesReadsUpToTheirBoundOnly(t *testing.T) {
	t.Parallel()
	diskless(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.fill("c", 1, 1)
		c := v.nodes["c"]
		v.cut(true, "c")
		time.Sleep(5 * time.Second)
		testkit.Must(t, c.ReadWithin(soon(t), 6*time.Second, func() {}))
		wantError(t, c.ReadWithin(soon(t), 5*time.Second, mustNotRun(t)), "no quorum", context.DeadlineExceeded)
		testkit.Must(t, c.ReadAfter(soon(t), 1, func() {}))
		wantError(t, c.ReadAfter(soon(t), 2, mustNotRun(t)), "is at index 1, and waits for 2: no quorum", context.DeadlineExceeded)

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, c.ReadWithin(ended, time.Hour, mustNotRun(t)), "", context.Canceled)
		wantError(t, c.ReadAfter(ended, 0, mustNotRun(t)), "", context.Canceled)
		v.stop("c")
		wantError(t, c.ReadWithin(soon(t), time.Hour, mustNotRun(t)), "", ErrClosed)
		wantError(t, c.ReadAfter(soon(t), 0, mustNotRun(t)), "", ErrClosed)
	})
}

func TestTheAgeIsTheGreaterOfWhatTheTwoClocksSay(t *testing.T) {
	t.Parallel()
	suspended, setBack := thisMoment(), thisMoment()
	suspended.wall -= int64(time.Hour)
	setBack.monotonic, setBack.wall = setBack.monotonic.Add(-time.Hour), setBack.wall+int64(time.Hour)
	if a, b := suspended.age(), setBack.age(); min(a, b) < 59*time.Minute {
		t.Errorf("an hour counts as %v across a suspension, and as %v if the clock is set back", a, b)
	}
}

func TestReadAfterWaitsForItsIndexThroughRepeatedKeysAndSnapshots(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.stop("c")
		v.fill("a", 24, 1)
		time.Sleep(time.Second) // in which the others give up keeping the log for c
		for _, id := range v.live() {
			testkit.Must(t, v.nodes[id].Snapshot(testkit.Deadline(t)))
		}
		time.Sleep(time.Second)
		v.cut(true, "c")
		v.start("c")
		var readers sync.WaitGroup
		await := func(index uint64, want int) {
			readers.Go(func() {
				held := 0
				if err := v.nodes["c"].ReadAfter(testkit.Deadline(t), index, func() { held = len(v.fsms["c"].entries) }); err != nil || held < want {
					t.Errorf("after index %d: saw %d commands, want %d: %v", index, held, want, err)
				}
			})
		}
		for index := range 21 {
			await(uint64(20-index), 20-index)
		}
		synctest.Wait()
		v.cut(false, "c")
		readers.Wait()
		if v.fsms["c"].restores == 0 {
			t.Error("c has caught up without a snapshot")
		}

		await(26, 25) // the FSM never gets that index
		for range 2 {
			_, err := v.nodes["a"].ProposeOnce(testkit.Deadline(t), "key", nil)
			testkit.Must(t, err)
		}
		readers.Wait()
	})
}

func TestReadersThatGiveUpLeaveNothingBehindAndCloseEndsTheRest(t *testing.T) {
	t.Parallel()
	diskless(t, 1, lan, func(t *testing.T, v *virtual) {
		v.up()
		n, ctx := v.nodes["a"], soon(t)
		var readers sync.WaitGroup
		for i := range uint64(1000) {
			readers.Go(func() {
				if err := n.ReadAfter(ctx, 1+i%10, func() {}); (err == nil) != (i%10 < 3) {
					t.Errorf("after index %d, at 3: %v", 1+i%10, err)
				}
			})
		}
		synctest.Wait()
		v.fill("a", 3, 1)
		readers.Wait()
		if r := &n.machine.reached; len(r.waiters) > 0 || r.awaited.Load() {
			t.Errorf("%d readers are left, and the applier looks for them: %t", len(r.waiters), r.awaited.Load())
		}
		readers.Go(func() { wantError(t, n.ReadAfter(t.Context(), math.MaxUint64, mustNotRun(t)), "", ErrClosed) })
		synctest.Wait()
		v.stop("a")
		readers.Wait()
	})
}

func TestReadAfterFailsWithAProblemThatOnlyAnOperatorCanEnd(t *testing.T) {
	t.Parallel()
	diskless(t, 2, lan, func(t *testing.T, v *virtual) {
		v.configs["b"].Peers = map[string]string{"a": v.configs["a"].Advertise, "b": v.configs["b"].Advertise, "c": v.net.AddHost().Addr(virtualPort)}
		v.start("a", "b")
		err := v.nodes["a"].ReadAfter(testkit.Deadline(t), 1, mustNotRun(t))
		wantError(t, err, "founder", v.nodes["a"].Status().Problem)
	})
}

func TestReadAfterCountsWhatADurableFSMHoldsBeyondTheLog(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		want := v.fill("a", 2, 1)
		v.stop(v.ids...)
		ahead := &keeper{journal: &journal{entries: append(want, "decided, but not stored")}, index: 3}
		v.startAs("a", ahead.journal, ahead)
		testkit.Must(t, v.nodes["a"].ReadAfter(soon(t), 3, func() {}))
		wantError(t, v.nodes["a"].ReadAfter(soon(t), 4, mustNotRun(t)), "", context.DeadlineExceeded)
	})
}

func TestAStateThatARepairIsToReplaceServesNoBoundedRead(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		time.Sleep(time.Second)
		b, c := v.copyOf("b"), v.copyOf("c")
		v.configs[b].Peers = map[string]string{"a": v.configs["a"].Advertise, "b": v.configs[b].Advertise, "c": v.configs[c].Advertise}
		v.cut(true, b, c)
		v.start(b, c)
		v.fill(b, 5, 9) // which the cluster never gets
		v.stop(c)
		want := v.fill("a", 2, 1)
		v.stop("b")
		v.cut(false, b, c)
		v.awaitLog("the data is set aside")
		check := func() {
			if got := v.fsms[b].entries; !slices.Equal(got, want) {
				t.Errorf("saw %q, want %q", got, want)
			}
		}
		var readers sync.WaitGroup
		readers.Go(func() { testkit.Must(t, v.nodes[b].ReadAfter(testkit.Deadline(t), 2, check)) })
		testkit.Must(t, v.nodes[b].ReadWithin(testkit.Deadline(t), time.Hour, check))
		readers.Wait()
	})
}
