package rsm

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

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
	// Applied is the index of the last command applied here. It stands still on a witness.
	Applied uint64
	// Members are sorted by ID.
	Members []Member
	// Spare is how many more voters may fail while the cluster goes on, counting
	// those that this node reaches and that can vote: not one that is far behind or
	// whose disk is stuck. Where links are missing, it allows for the failure of the
	// voters that pass messages on. Below zero, this node reaches no quorum.
	Spare int
	// Ready says that the node reaches a quorum and a coordinator, has caught up, and
	// fills its place: a voter's vote counts. In a rolling restart or replacement,
	// the next node may then go down. A node that has peers is not ready while its
	// certificate allows no new connection, though it serves over those that are open.
	Ready bool
	// Indispensable, unless empty, is the ID of a member that the cluster cannot lose: a witness has
	// dropped writes that no other full voter has. That witness is not Ready meanwhile.
	Indispensable string
	// Fetching, unless nil, is a snapshot on its way to this node.
	Fetching *Progress

	// Awaited are the founders without which the cluster cannot form yet.
	Awaited []string
	// Recruiter is the other node whose [Node.Found] has made this standby a founder since it
	// was opened, if any.
	Recruiter string
	// Problem, unless nil, is why the node cannot go on, and what to do. If only an
	// operator can end it, as when founders disagree, calls return it at once. If it
	// may pass, as when a Join address does not answer, it is set after four failure
	// timeouts, and calls return it when their context ends. A certificate that has
	// expired or that the peers refuse is a Problem too, but fails no call by itself.
	Problem error
	// Divergence, unless nil, says that a peer's FSM differs from this node's.
	Divergence error

	// CertificateExpiry is when this node's certificate expires, or an authority in
	// its chain if that is sooner. It is zero if the node has none that loads.
	CertificateExpiry time.Time
	// Plaintext says that the node lets in connections with no secret or certificate.
	Plaintext bool
	// Addr is the host:port that this node advertises, with the real port in place of 0.
	Addr string

	// Term is the one that this node holds from [Node.Lead], or zero. A node can learn late that it has lost it.
	Term uint64
	// Protocol is the version of the protocol that the cluster runs, or zero while the node has no
	// cluster. Once it is 2, no member can go back to the first release.
	Protocol int
	// Standby says that the node has [Config.Standby], and is no member yet. It may be catching up to become one.
	Standby bool
}

// Member is one member of a cluster, as one node sees it.
type Member struct {
	ID, Addr string
	// Voter says that it counts toward a quorum, and Joining that it will once
	// it has caught up. With neither, it is a read replica.
	Voter, Joining bool
	// Reachable says that it and this node hear each other directly.
	Reachable bool
	// Applied is the index that it last reported, or zero if it has not been
	// heard since this node started.
	Applied uint64
	// Hears are the voters whose heartbeats reach it, if that is known.
	Hears []string
	// Role is its present one, which is NonVoter while it is Joining.
	Role Role
	// Meta is the [Config.Meta] that it was last started with. It stays known while the member
	// is down, and is empty for one that runs a release without it.
	Meta map[string]string
	// LastHeard is when its last heartbeat arrived, directly or through other members, by
	// this node's clock. [time.Since] gives its silence so far. It is the zero time if the
	// member has not been heard since this node started, and the present for the node itself.
	LastHeard time.Time
}

// Progress is how far a snapshot has come, in bytes.
type Progress struct {
	From           string
	Received, Size int64
}

// Status returns this node's view of its cluster.
func (n *Node) Status() Status {
	n.view.mu.Lock()
	defer n.view.mu.Unlock()
	return n.currentStatus()
}

// currentStatus returns a copy that shares nothing. The caller holds the view's lock.
func (n *Node) currentStatus() Status {
	st := n.view.status
	st.Term = n.leadership.heldTerm()
	st.Applied = n.machine.index.Load()
	st.Members, st.Awaited = slices.Clone(st.Members), slices.Clone(st.Awaited)
	for i := range st.Members {
		m := &st.Members[i]
		m.Hears, m.Meta, m.LastHeard = slices.Clone(m.Hears), maps.Clone(m.Meta), n.view.heard.of(m.ID)
		if m.ID == st.ID {
			m.Applied, m.LastHeard = st.Applied, time.Now()
		} else if n.group != nil && m.Reachable { // its host's heartbeats stand for its own
			m.LastHeard = n.group.host.lastHeard(m.ID, m.LastHeard)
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
	l.noteStateless(from.Stateless)
	l.noteService(&from)
	l.heedSummons(&from)
	l.noteIntake(&from)
	l.reportOffice(&from)
	st := Status{
		ID: l.cfg.ID, Addr: l.cfg.Advertise, Coordinator: from.Coordinator, Algorithm: from.Configuration.Algorithm, Spare: from.Spare,
		Fetching: (*Progress)(from.Transfer), Awaited: from.Awaited, Problem: l.problem(&from), Divergence: from.Divergence,
		Indispensable: from.Indispensable, Protocol: int(from.Protocol), Standby: l.standsBy(&from),
	}
	if l.summons.by != l.cfg.ID {
		st.Recruiter = l.summons.by
	}
	if !from.Cluster.IsZero() {
		st.Cluster = from.Cluster.String()
	}
	st.Members = slices.Grow(st.Members, len(from.Configuration.Places))
	for _, place := range from.Configuration.Places {
		st.Members = append(st.Members, l.member(&from, place))
	}
	st.Ready = from.Ready && l.leaveBy.IsZero()
	l.addSecurity(&st)

	s, past, c := &l.counts, &l.past, &from.Counts
	s.Elections, s.Slots, s.Rounds = past.Elections+c.Campaigns, past.Slots+c.Instances, past.Rounds+c.Rounds
	s.Snapshots, s.Installs, s.Repairs = past.Snapshots+c.Snapshots, past.Installs+c.Installs, past.Repairs+c.Repairs
	l.submissions.setCluster(from.Cluster)
	l.refuseCommands(l.problems.forState())
	l.reportRemoval(from.Removal)
	l.machine.reached.refuse(l.problems.forState())
	l.view.set(&from, st, s, l.problems.refusal)
	l.reporter.report(st)
}

func (l *loop) member(st *log.Status, place log.Place) Member {
	id := place.Member.ID
	m := Member{ID: id, Addr: l.network.given[id], Voter: place.Role == log.Voter || place.Role == log.Witness, Joining: place.Role == log.Candidate}
	m.Role = roleOf(place.Role)
	if id == l.cfg.ID {
		m.Addr, m.Reachable, m.Hears = l.cfg.Advertise, true, st.Hears
		m.Meta = l.cfg.Meta
		return m
	}
	for _, p := range st.Peers {
		if p.Member == place.Member {
			m.Addr, m.Reachable, m.Applied, m.Hears = cmp.Or(p.Addr, m.Addr), p.Linked, p.Index, p.Hears
			m.Meta = l.metas.decode(p.Meta)
		}
	}
	return m
}

// explain returns the error of an ended context, with what the call was waiting for.
func (n *Node) explain(ctx context.Context) error {
	st := n.Status()
	if why := n.hindrance(&st); why != "" {
		return fmt.Errorf("%s: %w", why, ctx.Err())
	}
	return ctx.Err()
}

// hindrance says why calls have to wait, or returns "".
func (n *Node) hindrance(st *Status) string {
	switch {
	case st.Problem != nil:
		return st.Problem.Error()
	case len(st.Awaited) > 0:
		return "the cluster has not formed, as it awaits the founders " + strings.Join(st.Awaited, ", ")
	case st.Cluster == "" && n.cfg.Standby:
		return errStandby.Error() + " that no cluster has added yet"
	case st.Cluster == "":
		return "this node has not found its cluster yet"
	case st.Fetching != nil:
		return fmt.Sprintf("this node is catching up, with %d of %d bytes", st.Fetching.Received, st.Fetching.Size)
	case st.Coordinator == "":
		return fmt.Sprintf("no quorum of the %d members has a coordinator that this node can reach", len(st.Members))
	case st.Spare < 0:
		return "no quorum of voters can vote, as some are out of reach, far behind or have a stuck disk"
	}
	return ""
}
