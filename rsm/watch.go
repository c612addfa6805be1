package rsm

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
)

// WatchCoordinator returns a channel that gives the coordinator's ID now and
// whenever it changes, with "" for none. A slow receiver sees only the latest.
// The channel is closed when ctx ends or the node stops.
//
// Two nodes can each believe for a moment that they coordinate. Use this to
// place work, not as a lock.
func (n *Node) WatchCoordinator(ctx context.Context) <-chan string {
	v := &n.view
	v.mu.Lock()
	defer v.mu.Unlock()
	c := make(chan string, 1)
	if v.closed {
		close(c)
		return c
	}
	c <- v.status.Coordinator
	if v.watchers == nil {
		v.watchers = map[chan string]func() bool{}
	}
	v.watchers[c] = context.AfterFunc(ctx, func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.unwatch(c)
	})
	return c
}

// WaitReady returns once [Status.Ready] holds, or with the reason why it cannot.
// Calls need not wait for it; it is for a rolling restart, or to hold back traffic.
func (n *Node) WaitReady(ctx context.Context) error {
	// The status changes with the heartbeats, so there is no use in looking more often.
	ticker := time.NewTicker(n.cfg.FailureTimeout / log.SuspectTicks)
	defer ticker.Stop()
	for {
		n.view.mu.Lock()
		ready, refusal := n.view.status.Ready, n.view.refusal
		n.view.mu.Unlock()
		if err := cmp.Or(n.Err(), refusal); err != nil || ready {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return n.explain(ctx)
		}
	}
}

// view is the status as the loop last published it.
type view struct {
	mu       sync.Mutex
	status   Status
	stats    Stats
	refusal  error                       // the Problem, if calls fail with it
	watchers map[chan string]func() bool // each with what cancels its AfterFunc
	closed   bool
}

func (v *view) set(st Status, stats *Stats, refusal error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if st.Coordinator != v.status.Coordinator {
		for c := range v.watchers {
			select {
			case <-c:
			default:
			}
			c <- st.Coordinator
		}
	}
	v.status, v.stats, v.refusal = st, *stats, refusal
}

func (v *view) unwatch(c chan string) {
	if cancel, ok := v.watchers[c]; ok {
		cancel()
		delete(v.watchers, c)
		close(c)
	}
}

func (v *view) close(cause error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	st := &v.status
	v.closed, st.Coordinator, st.Ready, st.Spare, st.Fetching = true, "", false, -1, nil
	if errors.Is(cause, ErrDuplicate) {
		st.Problem = cause
	}
	st.Members = slices.Clone(st.Members)
	for i := range st.Members {
		st.Members[i].Reachable, st.Members[i].Hears = false, nil
	}
	for c := range v.watchers {
		v.unwatch(c)
	}
}
