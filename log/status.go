package log

import (
	"cmp"
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// Status is a replica's view of its cluster.
type Status struct {
	Self Member
	// Cluster is zero until the replica belongs to one.
	Cluster ClusterID
	// Configuration is the latest that it knows to be decided. Before there is a
	// cluster, it has the founders' IDs and no Epoch.
	Configuration Configuration
	// Member says that the replica is in it.
	Member bool
	// Current says that it reaches a quorum and a coordinator, and has applied
	// what its peers had decided a moment ago.
	Current bool
	// Ready says that it is current and fills its place: the change that gave it
	// that place has taken effect, it is no Candidate, and its disk works.
	Ready bool
	// Spare is how many more voters may fail, of those that it reaches and that can
	// vote. Below zero, it reaches no quorum.
	Spare int
	// Hears are the IDs of the voters that it hears.
	Hears []string
	// Epoch is the one that the replica has reached.
	Epoch uint64
	// Quorum is how many of the voters must work for the cluster to go on.
	Quorum int
	// Coordinator is the ID of the working coordinator, or empty. Phase rises
	// with every election in an epoch.
	Coordinator string
	Phase       uint64
	// Peers are those that it talks to, by ID. While a member is being replaced,
	// two have the same.
	Peers []PeerStatus

	// Decided is the last slot committed, and Index the last command.
	Decided, Index uint64
	// Snapshot is the current one. The log has the slots above Compacted.
	Snapshot  Snapshot
	Compacted uint64
	// Transfer, unless nil, is a snapshot on its way here.
	Transfer *TransferStatus
	// Mending says that it is replacing decisions that its store has lost.
	Mending bool
	Counts  Counts

	// Awaited are the founders that forming still waits for.
	Awaited []string
	// Problem, unless nil, is why it cannot found or join a cluster as things stand.
	Problem error
	// Obstacle, unless nil, is what it waits for that may never come by itself.
	Obstacle error
	// Divergence, unless nil, says that a peer's state machine differs from this one.
	Divergence error
}

// PeerStatus is what a replica knows of a peer.
type PeerStatus struct {
	Member Member
	// Addr is where it was last known to be, or empty.
	Addr string
	// Mending says that it does not vote at present.
	Mending bool
	// Heard says that its heartbeats arrive directly, and Linked that the link works
	// both ways. A peer with neither may still be reached through others.
	Heard, Linked bool
	// Index is the last command that it said it had applied.
	Index uint64
	// Hears are the IDs of the voters that it hears, if that is known.
	Hears []string
}

// TransferStatus is how far a snapshot has come.
type TransferStatus struct {
	From           string
	Received, Size int64
}

// Counts are totals since the replica started.
type Counts struct {
	// Campaigns are the phases that it has opened.
	Campaigns uint64
	// Instances are the slots that it has decided by running the algorithm, and
	// Rounds the rounds that they took, counted from the start of the shared phase.
	Instances, Rounds uint64
	// Snapshots are those that it took, and Installs those that it got from peers.
	Snapshots, Installs uint64
	// Repairs are the times that it found a decision or a snapshot damaged.
	Repairs uint64
}

// Status returns the replica's view of its cluster.
func (r *Replica) Status() Status {
	st := Status{
		Self: r.identity.Self, Phase: r.phase, Decided: r.decided, Index: r.ledger.Index,
		Snapshot: r.snapshots.current, Compacted: r.compaction.done, Mending: r.mending != nil, Counts: r.counts, Spare: -1,
	}
	if r.forming != nil {
		r.describeForming(&st)
		return st
	}
	if r.epoch == nil || r.roster.latest == nil {
		return st
	}
	st.Cluster, st.Configuration = r.cluster(), r.identity.Latest
	st.Epoch, st.Quorum, st.Member = r.epoch.Epoch, r.roster.latest.quorum, r.member()
	// The coordinator's own return in a new epoch is no news.
	if id := cmp.Or(r.election.coordinator, r.election.incumbent); r.epoch.place(id).Role == Voter {
		st.Coordinator = id
	}
	if t := &r.transfer; t.active() {
		st.Transfer = &TransferStatus{From: t.from.ID, Received: t.offset, Size: t.snapshot.Size}
	}
	if err := r.joining.refusal; err != nil && !r.identity.Admitted {
		st.Problem = fmt.Errorf("the cluster does not admit this node: %w", err)
	}
	st.Divergence, st.Hears = r.divergence(), r.epoch.names(r.election.said.Hears)
	st.Spare, st.Obstacle = r.leastSpare(), r.obstacle(st.Coordinator)
	st.Current = r.current(st.Coordinator) && r.spareIn(r.epoch) >= 0
	st.Ready = st.Current && r.placed() && !r.diskStuck()
	for _, p := range r.peers {
		st.Peers = append(st.Peers, r.describe(p))
	}
	return st
}

func (r *Replica) describe(p *peer) PeerStatus {
	st := PeerStatus{Member: p.Member, Addr: p.addr, Heard: p.direct.fresh(r.now), Linked: r.near(p), Mending: p.beat.Mending, Index: p.beat.Audit.Index}
	if r.alive(p) && p.epoch == r.epoch.Epoch {
		st.Hears = r.epoch.names(p.beat.Hears)
	}
	return st
}

func (e *epoch) names(seats rounds.Set) (ids []string) {
	for seat := range (seats & rounds.Everyone(len(e.voters))).All() {
		ids = append(ids, e.voters[seat].ID)
	}
	return ids
}
