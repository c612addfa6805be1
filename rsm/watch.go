package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/heardof/heardof/log"
)

// Watch returns a channel that gives the status now, and again whenever the members
// change, or their roles, addresses, reachability or metadata, or the cluster, the
// algorithm, the coordinator, Ready or the Problem. Commands and heartbeats as such
// do not count, so what they move, such as Applied, is as of the last change.
//
// A slow receiver holds up nothing, and sees only the latest. Each Status is the
// receiver's own. The channel is closed when ctx ends or the node stops.
func (n *Node) Watch(ctx context.Context) <-chan Status {
	return subscribe(ctx, &n.view, n.currentStatus, func(_, _ *Status) bool { return true })
}

// WatchCoordinator returns a channel that gives the coordinator's ID now and
// whenever it changes, with "" for none. It is otherwise like [Node.Watch].
//
// Two nodes can each believe for a moment that they coordinate. Use this to
// place work, not as a lock.
func (n *Node) WatchCoordinator(ctx context.Context) <-chan string {
	coordinator := func() string { return n.view.status.Coordinator }
	return subscribe(ctx, &n.view, coordinator, func(was, is *Status) bool { return was.Coordinator != is.Coordinator })
}

// WaitReady returns once [Status.Ready] holds, or with the reason why it cannot.
// Calls need not wait for it; it is for a rolling restart, or to hold back traffic.
func (n *Node) WaitReady(ctx context.Context) error {
	type readiness struct {
		ready   bool
		refusal error
	}
	// The watch ends with the node and not with ctx, so Err is set once its channel is closed.
	watching, stop := context.WithCancel(n.ctx)
	defer stop()
	current := func() readiness { return readiness{n.view.status.Ready, n.view.refusal} }
	changes := subscribe(watching, &n.view, current, func(_, _ *Status) bool { return true })
	for r := <-changes; ; {
		if err := cmp.Or(n.Err(), r.refusal); err != nil || r.ready {
			return err
		}
		select {
		case r = <-changes:
		case <-ctx.Done():
			return n.explain(ctx)
		}
	}
}

// view is the status as the loop last published it.
type view struct {
	mu                  sync.Mutex
	status              Status
	counts              counts
	commit, sync, batch Histogram
	refusal             error // the Problem, if calls fail with it
	heard               lastHeard
	watchers            map[*watcher]struct{}
	closed              bool
}

// watcher is one channel of a watch. Its functions run under the view's lock, and never wait.
type watcher struct {
	changed func(was Status)
	end     func()
}

// subscribe gives value now, and after each change that matters. It calls both under the view's lock.
func subscribe[T any](ctx context.Context, v *view, value func() T, matters func(was, is *Status) bool) <-chan T {
	v.mu.Lock()
	defer v.mu.Unlock()
	c := make(chan T, 1)
	if v.closed {
		close(c)
		return c
	}
	c <- value()
	w := &watcher{changed: func(was Status) {
		if matters(&was, &v.status) {
			select {
			case <-c:
			default:
			}
			c <- value()
		}
	}}
	stop := context.AfterFunc(ctx, func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.unwatch(w)
	})
	w.end = func() {
		stop()
		close(c)
	}
	if v.watchers == nil {
		v.watchers = map[*watcher]struct{}{}
	}
	v.watchers[w] = struct{}{}
	return c
}

func (v *view) unwatch(w *watcher) {
	if _, ok := v.watchers[w]; ok {
		delete(v.watchers, w)
		w.end()
	}
}

func (v *view) set(from *log.Status, st Status, counts *counts, refusal error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.heard.follow(from)
	was, refused := v.status, v.refusal != nil
	v.status, v.counts, v.refusal = st, *counts, refusal
	if len(v.watchers) > 0 && (!alike(&was, &st) || refused != (refusal != nil)) {
		for w := range v.watchers {
			w.changed(was)
		}
	}
}

// alike reports whether two statuses differ in nothing that [Node.Watch] tells of.
func alike(a, b *Status) bool {
	same := func(a, b Member) bool {
		a.Applied, a.Hears, a.LastHeard = b.Applied, b.Hears, b.LastHeard
		return reflect.DeepEqual(a, b)
	}
	return a.Cluster == b.Cluster && a.Algorithm == b.Algorithm && a.Coordinator == b.Coordinator && a.Ready == b.Ready &&
		fmt.Sprint(a.Problem) == fmt.Sprint(b.Problem) && slices.EqualFunc(a.Members, b.Members, same)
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
	for w := range v.watchers {
		v.unwatch(w)
	}
}
