package rsm

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
)

// Status is a node's own view of its cluster. It needs no quorum, and may be behind.
type Status struct {
	ID string
	// Cluster identifies the cluster. It is empty until the cluster has formed.
	Cluster string
	// Coordinator is the ID of the working coordinator, or empty if this node has none.
	Coordinator string
	// Algorithm is the name of the algorithm that the cluster runs.
	Algorithm string
	// Applied is the index of the last command applied here.
	Applied uint64
	// Members are sorted by ID.
	Members []Member
	// Awaited are the founders without which the cluster cannot form yet.
	Awaited []string
	// Problem, unless nil, is why the cluster cannot form until somebody acts,
	// as when founders disagree. Propose and Read return it at once.
	Problem error
}

// Member is one member of a cluster.
type Member struct {
	ID, Addr string
	// Voter says that it counts toward a quorum.
	Voter bool
}

// Status returns this node's view of its cluster.
func (n *Node) Status() Status {
	n.view.mu.Lock()
	st := n.view.status
	n.view.mu.Unlock()
	st.Members, st.Awaited = slices.Clone(st.Members), slices.Clone(st.Awaited)
	st.Applied = n.machine.index.Load()
	return st
}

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

// view is the status as the loop last published it.
type view struct {
	mu       sync.Mutex
	status   Status
	watchers map[chan string]func() bool // each with what cancels its AfterFunc
	closed   bool
}

func (v *view) set(st Status) {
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
	v.status = st
}

func (v *view) unwatch(c chan string) {
	if cancel, ok := v.watchers[c]; ok {
		cancel()
		delete(v.watchers, c)
		close(c)
	}
}

func (v *view) close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.closed, v.status.Coordinator = true, ""
	for c := range v.watchers {
		v.unwatch(c)
	}
}

// publish makes the replica's status the node's.
func (l *loop) publish() {
	from := l.replica.Status()
	st := Status{
		ID: l.cfg.ID, Coordinator: from.Coordinator, Algorithm: from.Algorithm,
		Awaited: from.Awaited, Problem: from.Problem,
	}
	for _, id := range from.Voters {
		st.Members = append(st.Members, Member{ID: id, Addr: l.cfg.Peers[id], Voter: true})
		if refused := l.reporter.refusals[id]; refused != nil && st.Problem == nil && from.Cluster.IsZero() {
			st.Problem = fmt.Errorf("founder %q: %w", id, refused)
		}
	}
	if st.Problem != nil {
		st.Problem = fmt.Errorf("the cluster cannot form: %w", st.Problem)
	}
	if !from.Cluster.IsZero() {
		st.Cluster = from.Cluster.String()
		l.transport.SetCluster(from.Cluster)
	}
	l.waiting.refuse(st.Problem)
	l.view.set(st)
	l.reporter.report(st)
}

// explain returns the error of an ended context, with what the call was waiting for.
func (n *Node) explain(ctx context.Context) error {
	switch st := n.Status(); {
	case len(st.Awaited) > 0:
		return fmt.Errorf("the cluster has not formed, as it awaits the founders %s: %w", strings.Join(st.Awaited, ", "), ctx.Err())
	case st.Coordinator == "":
		return fmt.Errorf("no quorum of the %d members has a coordinator that this node can reach: %w", len(st.Members), ctx.Err())
	default:
		return ctx.Err()
	}
}
