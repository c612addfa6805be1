package log

import (
	"github.com/heardof/heardof/log/internal/forming"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/rounds"
)

// Config describes one replica.
type Config struct {
	ID string
	// Mode, Founders, Algorithm and NonVoter say how a replica with an empty
	// store comes by a cluster. Once it has one, what it stored counts instead.
	Mode Mode
	// Founders are the IDs to found a cluster with, or in the other modes, to ask.
	Founders  []string
	Algorithm string
	// Summons, unless nil, makes a Standby a founder, which passes the summons on. Its Addresses
	// are the founders', and its one Place is that of the founder which began it.
	Summons *Invitation
	// NonVoter has it join as a NonVoter, and not as a Candidate.
	NonVoter bool
	// Witness has it found or join as a Witness. NoFSM says that the runtime has no state machine,
	// so that the replica can be nothing else.
	Witness, NoFSM bool
	// WitnessLogBytes bounds the log that a witness keeps for a full voter which lacks it. Zero means 1 GiB.
	WitnessLogBytes uint64
	// Cluster, unless zero, pins the replica: it founds no cluster and enters no other.
	Cluster ClusterID
	// Home says where this start runs, in words that differ for a copy of its store:
	// its host, path and address, for instance. See [Replica.Rejected].
	Home string
	// RedialTicks is how long the members of a cluster may take to find this node
	// after its start. Founders with empty stores wait for them before they found another.
	RedialTicks uint64
	// Rebuild has a replica with an empty store begin with a peer's snapshot. It is
	// for a state machine that holds something which the cluster may not.
	Rebuild bool
	// Resolve returns the algorithm that a name stands for.
	Resolve func(name string) (rounds.Algorithm, error)
	// OwnAlgorithms are the names that Resolve knows and other replicas may not.
	OwnAlgorithms []string
	// Incarnation is a fresh random number. It becomes the replica's own if the store
	// is empty, or its votes no longer count.
	Incarnation Incarnation
	// Clock is the time of this start, in any unit that rises. It keeps this
	// start apart from earlier ones even if the store was rolled back.
	Clock     uint64
	Snapshots SnapshotConfig
	// TolerateDivergence keeps it from stopping with [ErrDiverged], and from having
	// others stop. It also lets it open a store that has diverged before.
	TolerateDivergence bool
	// FSMVersion names the results that the state machine gives. Only replicas
	// with the same version are compared.
	FSMVersion uint64
	// RemoveTicks, unless zero, has the replica remove a member that has been the only one away
	// for so long while it coordinated. It leaves at least MinVoters voters, or 3 if that is zero.
	RemoveTicks uint64
	MinVoters   int
	// Meta is passed on to the peers, for [PeerStatus.Meta]. It is at most [MaxMeta] bytes.
	Meta string
	// Observe, if set, is told of each instance as it starts or resumes, before
	// the driver has made a move. It is for tracing.
	Observe func(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver)
	// Vet has a coordinator admit no new ID until the runtime has allowed it. See [Replica.Vetted].
	Vet bool
	// Watched says that the runtime watches the peers' hosts, and calls [Replica.Disconnected] and
	// [Replica.Connected]. Only then does the replica sleep: see the Asleep field of [Output].
	// All members of a cluster must agree on it. A watched replica ignores RemoveTicks.
	Watched bool
}

// Mode is what a replica with an empty store sets out to do. In every mode, if it
// meets its cluster and that has a member of its ID, it replaces that member. Its
// cluster is one that the Founders founded, or are all members of.
type Mode = forming.Mode

const (
	// Found founds a cluster with the other Founders.
	Found = forming.Found
	// Rejoin only replaces. It is for a node that is known to have lost its data.
	Rejoin = forming.Rejoin
	// Join becomes a new member.
	Join = forming.Join
	// Standby waits until a member invites it, for a [Reconfigure].
	Standby = forming.Standby
)

// SnapshotConfig says when to take snapshots. Zero fields mean the defaults.
type SnapshotConfig struct {
	// A snapshot is due after this many bytes or commands, but not before the
	// log has grown by half the size of the last.
	Bytes, Commands uint64
	// ChunkBytes is how much of one to send at a time.
	ChunkBytes int
}

// Check returns algorithm a for n voters, or the reason why the log cannot run it.
func Check(a rounds.Algorithm, n int) (*rounds.Machine, error) { return members.Check(a, n) }
