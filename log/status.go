package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/removal"
	"github.com/heardof/heardof/log/internal/slots"
	"github.com/heardof/heardof/log/internal/snapshots"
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
	// Protocol is the version that the cluster runs, as far as the replica has committed.
	Protocol uint16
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
	// Stateless says that it is a witness, or was one and has not caught up since.
	Stateless bool
	// Indispensable, unless empty, is the only full voter that has some log which a witness has dropped.
	Indispensable string
	Counts        Counts
	Removal       RemovalStatus

	// Awaited are the founders that forming still waits for.
	Awaited []string
	// Summons, unless nil, is another standby's, which names this one. To heed it, start
	// the replica again with it in [Config.Summons].
	Summons *Invitation
	// Problem, unless nil, is why it cannot found or join a cluster as things stand.
	Problem error
	// Obstacle, unless nil, is what it waits for that may never come by itself.
	Obstacle error
	// Divergence, unless nil, says that a peer's state machine differs from this one.
	Divergence error
	// Changes are the requests to Reconfigure that are under way.
	Changes []ChangeStatus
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
	// Meta is the [Config.Meta] of its latest start, as far as that is known.
	Meta string
}

// RemovalStatus is what a replica does about dead members. See [Config.RemoveTicks].
type RemovalStatus = removal.Report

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
		Self: r.peers.Self(), Phase: r.slots.Phase(), Decided: r.slots.Decided(), Index: r.ledger.Index(), Spare: -1,
		Snapshot: r.snapshots.Current(), Compacted: r.snapshots.Compacted(), Mending: r.mending != nil, Counts: total(r.slots.Counts(), r.snapshots.Counts(), r.mended),
		Stateless: r.witness.Stateless(),
		Removal:   r.removal.Report(),
	}
	st.Changes = r.requests.Progress()
	if r.forming != nil {
		f := r.forming.Report()
		st.Configuration, st.Awaited, st.Problem, st.Obstacle = f.Configuration, f.Awaited, f.Problem, f.Obstacle
		st.Summons = f.Summons
		return st
	}
	epoch, latest := r.peers.Epoch(), r.roster.Latest()
	if epoch == nil || latest == nil {
		return st
	}
	st.Cluster, st.Configuration = r.identity.Cluster(), r.identity.Latest()
	st.Epoch, st.Quorum, st.Member, st.Hears = epoch.Number, latest.Quorum, r.identity.Member(), epoch.IDs(r.peers.Hears())
	st.Protocol = r.ledger.Protocol()
	if id := r.election.Expected(); epoch.PlaceOf(id).Role == Voter {
		st.Coordinator = id
	}
	if from, received := r.learner.Progress(); from != nil {
		st.Transfer = &TransferStatus{From: from.ID(), Received: received, Size: r.learner.Incoming().Size}
	}
	if err := r.application.Refusal(); err != nil && !r.identity.Admitted() && !r.invitations.Awaited() {
		st.Problem = fmt.Errorf("the cluster does not admit this node: %w", err)
	}
	led := st.Coordinator != ""
	st.Spare, st.Obstacle, st.Divergence = r.readiness.Spare(r.idle()), r.obstacle(led), divergence(r.peers)
	st.Current, st.Indispensable = r.current(led), r.witness.Indispensable()
	st.Ready = st.Current && r.readiness.Placed() && !r.diskStuck() && r.witness.Placed()
	st.Peers = slices.Grow(st.Peers, len(r.peers.All()))
	for _, p := range r.peers.All() {
		st.Peers = append(st.Peers, describe(p, epoch))
	}
	return st
}

// total gathers the parts' counts. Mended says that the store was damaged at the start.
func total(log slots.Counts, files snapshots.Counts, mended bool) Counts {
	c := Counts{
		Campaigns: log.Campaigns, Instances: log.Instances, Rounds: log.Rounds,
		Snapshots: files.Taken, Installs: files.Installed, Repairs: files.Repairs,
	}
	if mended {
		c.Repairs++
	}
	return c
}

func describe(p *peers.Peer, epoch *members.Epoch) PeerStatus {
	b := p.Beat()
	st := PeerStatus{Member: p.Member(), Addr: p.Addr(), Heard: p.Heard(), Linked: p.Near(), Mending: b.Mending, Index: b.Audit.Index}
	if st.Meta = p.Meta.Data; p.Alive() && p.Epoch() == epoch.Number {
		st.Hears = epoch.IDs(b.Hears)
	}
	return st
}

// current is [Status.Current]. Led says that the replica knows of a coordinator.
func (r *Replica) current(led bool) bool {
	working := r.identity.Running() && r.mending == nil && !r.rebuilding() && (led || r.proposals.Routed())
	applied := r.slots.Applied()
	return working && applied >= r.learner.Lately() && r.readiness.CaughtUp(applied, r.idle())
}

// obstacle is [Status.Obstacle].
func (r *Replica) obstacle(led bool) error {
	switch split, stateless := r.identity.Split(), r.witness.Obstacle(); {
	case split != nil:
		return split
	case r.diskStuck():
		return errors.New("a write to this node's disk does not return, so the node cannot vote; check the disk")
	case stateless != nil:
		return stateless
	case led:
		return r.roster.Unseatable(r.witness.Wanted())
	default:
		return r.readiness.Obstacle()
	}
}
