package rsm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func TestCallersWhoStayGetTheirOwnResults(t *testing.T) {
	diskless(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a") // without b, all calls wait
		const callers = 4 * partySeats
		leaves := func(i int) bool { return i%3 == 0 || i%partySeats == partySeats-1 || i/partySeats == 1 }
		brief, cancel := context.WithCancel(t.Context())
		results, errs := make([][]byte, callers), make([]error, callers)
		var calls sync.WaitGroup
		for i := range callers {
			ctx := t.Context()
			if leaves(i) {
				ctx = brief
			}
			calls.Go(func() { results[i], errs[i] = v.nodes["a"].Propose(ctx, fmt.Append(nil, i)) })
			synctest.Wait()
		}
		cancel()
		synctest.Wait()
		v.start("b")
		calls.Wait()

		var want []string
		for i := range callers {
			if leaves(i) {
				wantError(t, errs[i], "", ErrNotApplied, context.Canceled)
			} else if want = append(want, strconv.Itoa(i)); errs[i] != nil || string(results[i]) != strconv.Itoa(len(want)) {
				t.Fatalf("caller %d got %q and %v, but its command has position %d", i, results[i], errs[i], len(want))
			}
		}
		v.wantEverywhere(want...)
	})
}

func TestCallersWhoGiveUpAtAnyMomentAreToldTheTruth(t *testing.T) {
	diskless(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.lagDisks(time.Millisecond) // so that some deadlines end before a command's turn, and some before its commit
		v.start(v.ids...)
		n := v.nodes[v.coordinator()]
		const callers, each = 40, 25
		var results [callers * each][]byte
		var errs [callers * each]error
		var calls sync.WaitGroup
		for c := range callers {
			calls.Go(func() {
				for i := c * each; i < (c+1)*each; i++ {
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(100+i*37%3000)*time.Microsecond)
					results[i], errs[i] = n.Propose(ctx, fmt.Append(nil, i))
					cancel()
				}
			})
		}
		calls.Wait()
		v.propose(n.cfg.ID, "last")
		applied, seen := v.read(n.cfg.ID), map[string]int{}
		for i, err := range errs {
			switch position := slices.Index(applied, strconv.Itoa(i)) + 1; {
			case err == nil && string(results[i]) == strconv.Itoa(position):
				seen["applied"]++
			case errors.Is(err, ErrNotApplied) && position == 0:
				seen["not applied"]++
			case errors.Is(err, ErrOutcomeUnknown):
				seen["unknown"]++
			default:
				t.Fatalf("call %d got %q and %v, and its command has position %d", i, results[i], err, position)
			}
		}
		synctest.Wait()
		if owed := n.waiting.owed.Load(); len(seen) != 3 || owed != 0 {
			t.Errorf("the outcomes were %v, and the node waits for %d parties to wake", seen, owed)
		}
	})
}

func TestCallersWhoHaveLeftTakeNoRoom(t *testing.T) {
	var w waitingRoom
	_, _, _, err := w.enter(log.Command{}, 2)
	testkit.Must(t, err)
	for range 10 * partySeats {
		p, seat, _, err := w.enter(log.Command{Data: []byte("gone")}, 2)
		if err != nil || !w.leave(p, seat) {
			t.Fatal(err)
		}
	}
	if count, weight := w.size(); len(w.parties) != 1 || count != 1 || weight != weightOf(nil) {
		t.Errorf("%d parties have %d callers, and weigh %d", len(w.parties), count, weight)
	}
}

func TestWholePartiesFillABundle(t *testing.T) {
	for _, size := range []int{0, 100, 2100, 50_000, 2 * log.BundleBytes} {
		var w waitingRoom
		cmd := log.Command{Data: make([]byte, size)}
		for w.weight < 2*log.BundleBytes {
			_, _, _, err := w.enter(cmd, 1<<20)
			testkit.Must(t, err)
		}
		var commands []log.Command
		w.cut(log.BundleBytes, &commands)
		if got := len(commands) * weightOf(cmd.Data); got < log.BundleBytes-partyBytes || (got > log.BundleBytes && len(commands) > 1) {
			t.Errorf("%d commands of %d bytes make a bundle", len(commands), size)
		}
	}
}

func TestAnAnswerBeatsAContextThatHasEndedToo(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	p := newParty()
	p.finish(nil)
	for range 100 {
		if !p.await(ctx) {
			t.Fatal("the caller gave up")
		}
	}
}

func TestOnlyFewCommandsWaitForTheBundleBeforeThem(t *testing.T) {
	const lag = 10 * time.Millisecond
	for size, held := range map[int]bool{worthASync / 2: true, worthASync: false} {
		diskless(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
			v.lagDisks(lag)
			v.start(v.ids...)
			follower := others(v.ids, v.coordinator())[0]
			for range 10 {
				v.propose(follower, "so that the node learns that its quickest commit is one sync")
				time.Sleep(17 * lag)
			}
			var calls sync.WaitGroup
			for _, cmd := range []string{"first", padded(0, size)} {
				calls.Go(func() {
					if _, err := v.call(v.nodes[follower], cmd); err != nil {
						t.Error(err)
					}
				})
				synctest.Wait()
			}
			if waiting, _ := v.nodes[follower].waiting.size(); (waiting == 1) != held {
				t.Errorf("with %d bytes, %d commands wait", size, waiting)
			}
			calls.Wait()
		})
	}
}

// lagDisks makes each write of the nodes that start from now on take so long.
func (v *virtual) lagDisks(lag time.Duration) {
	plugIn := v.prepare
	v.prepare = func(id string, cfg *Config) {
		plugIn(id, cfg)
		cfg.Store = laggingStore{cfg.Store, lag}
	}
}

type laggingStore struct {
	storage.Store
	lag time.Duration
}

func (s laggingStore) Write(w *log.Write) error {
	time.Sleep(s.lag)
	return s.Store.Write(w)
}
