package rsm

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log"
)

// Status is a node's own view of its cluster. It needs no quorum, and may be behind.
type Status struct {
	ID string
	// Cluster identifies the cluster. It is empty until the node belongs to one.
	Cluster string
	// Coordinator is the ID of the working coordinator, or empty if this node has none.
	Coordinator string
	// Algorithm is the name of the algorithm that the cluster runs.
	Algorithm string
	// Applied is the index of the last command applied here.
	Applied uint64
	// Members are sorted by ID.
	Members []Member
	// Spare is how many more voters may fail while the cluster goes on, judging
	// by those that this node reaches. Below zero, it reaches no quorum.
	Spare int
	// Ready says that the node is a member, has a way to a coordinator, and has caught up.
	Ready bool
	// Fetching, unless nil, is a snapshot on its way to this node.
	Fetching *Progress

	// Awaited are the founders without which the cluster cannot form yet.
	Awaited []string
	// Problem, unless nil, is why the node cannot found or join its cluster until
	// somebody acts, as when founders disagree. Calls return it at once.
	Problem error
	// Divergence, unless nil, says that a peer's FSM differs from this node's.
	Divergence error
}

// Member is one member of a cluster, as one node sees it.
type Member struct {
	ID, Addr string
	// Voter says that it counts toward a quorum, and Joining that it will once
	// it has caught up. With neither, it is a read replica.
	Voter, Joining bool
	// Reachable says that it and this node hear each other.
	Reachable bool
	// Applied is the index that it last reported, or zero if it has not been
	// heard since this node started.
	Applied uint64
	// Hears are the voters whose heartbeats reach it, if that is known.
	Hears []string
}

// Progress is how far a snapshot has come, in bytes.
type Progress struct {
	From           string
	Received, Size int64
}

// Status returns this node's view of its cluster.
func (n *Node) Status() Status {
	n.view.mu.Lock()
	st := n.view.status
	n.view.mu.Unlock()
	st.Applied = n.machine.index.Load()
	st.Members, st.Awaited = slices.Clone(st.Members), slices.Clone(st.Awaited)
	for i := range st.Members {
		m := &st.Members[i]
		if m.Hears = slices.Clone(m.Hears); m.ID == st.ID {
			m.Applied = st.Applied
		}
	}
	if st.Fetching != nil {
		t := *st.Fetching
		st.Fetching = &t
	}
	return st
}

// publish makes the replica's status the node's.
func (l *loop) publish() {
	from := l.replica.Status()
	l.rewire(&from)
	l.watchRepair(&from)
	st := Status{
		ID: l.cfg.ID, Coordinator: from.Coordinator, Algorithm: from.Configuration.Algorithm, Spare: -1,
		Fetching: (*Progress)(from.Transfer), Awaited: from.Awaited, Problem: from.Problem, Divergence: from.Divergence,
	}
	if st.Problem == nil && from.Cluster.IsZero() {
		st.Problem = l.network.refusal()
	}
	if !from.Cluster.IsZero() {
		st.Cluster, st.Spare = from.Cluster.String(), -from.Quorum
	}
	for _, place := range from.Configuration.Places {
		m, votes := l.member(&from, place)
		if st.Members = append(st.Members, m); votes && st.Cluster != "" {
			st.Spare++
		}
	}
	st.Ready = from.Member && from.Current && l.leaveBy.IsZero()

	s, past, c := &l.stats, &l.past, &from.Counts
	s.Elections, s.Slots, s.Rounds = past.Elections+c.Campaigns, past.Slots+c.Instances, past.Rounds+c.Rounds
	s.Snapshots, s.Installs, s.Repairs = past.Snapshots+c.Snapshots, past.Installs+c.Installs, past.Repairs+c.Repairs
	l.waiting.refuse(st.Problem)
	l.view.set(st, s)
	l.reporter.report(st)
}

// member describes a place, and reports whether its vote can be counted on.
func (l *loop) member(st *log.Status, place log.Place) (m Member, votes bool) {
	id := place.Member.ID
	m = Member{ID: id, Addr: l.network.given[id], Voter: place.Role == log.Voter, Joining: place.Role == log.Candidate}
	if id == l.cfg.ID {
		m.Addr, m.Reachable, m.Hears = l.cfg.Advertise, true, st.Hears
		return m, m.Voter && st.Member && !st.Mending
	}
	for _, p := range st.Peers {
		if p.Member == place.Member {
			m.Addr, m.Reachable, m.Applied, m.Hears = cmp.Or(p.Addr, m.Addr), p.Linked, p.Index, p.Hears
			votes = m.Voter && p.Linked && !p.Mending
		}
	}
	return m, votes
}

// explain returns the error of an ended context, with what the call was waiting for.
func (n *Node) explain(ctx context.Context) error {
	switch st := n.Status(); {
	case len(st.Awaited) > 0:
		return fmt.Errorf("the cluster has not formed, as it awaits the founders %s: %w", strings.Join(st.Awaited, ", "), ctx.Err())
	case st.Cluster == "":
		return fmt.Errorf("this node has not found its cluster yet: %w", ctx.Err())
	case st.Fetching != nil:
		return fmt.Errorf("this node is catching up, with %d of %d bytes: %w", st.Fetching.Received, st.Fetching.Size, ctx.Err())
	case st.Coordinator == "":
		return fmt.Errorf("no quorum of the %d members has a coordinator that this node can reach: %w", len(st.Members), ctx.Err())
	default:
		return ctx.Err()
	}
}
