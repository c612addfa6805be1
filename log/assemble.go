package log

import (
	"fmt"

	"github.com/heardof/heardof/log/internal/audit"
	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/election"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/joining"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/proposals"
	"github.com/heardof/heardof/log/internal/readiness"
	"github.com/heardof/heardof/log/internal/reads"
	"github.com/heardof/heardof/log/internal/release"
	"github.com/heardof/heardof/log/internal/removal"
	"github.com/heardof/heardof/log/internal/requests"
	"github.com/heardof/heardof/log/internal/rivals"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/sleep"
	"github.com/heardof/heardof/log/internal/slots"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/terms"
	"github.com/heardof/heardof/log/internal/witness"
)

// assemble makes a replica's parts. What a part is given here is all that it can ever touch.
func assemble(cfg *Config, stored *Stored) (*Replica, error) {
	if len(cfg.Meta) > MaxMeta {
		return nil, fmt.Errorf("the metadata has %d bytes, and the limit is %d", len(cfg.Meta), MaxMeta)
	}
	start := identity.Config{
		ID: cfg.ID, Incarnation: cfg.Incarnation, Pin: cfg.Cluster, Home: cfg.Home, Clock: cfg.Clock, TolerateDivergence: cfg.TolerateDivergence,
	}
	record, err := identity.TakeUp(start, stored.Identity, stored.Writes)
	if err != nil {
		return nil, err
	}
	files := snapshots.Config(cfg.Snapshots).WithDefaults()
	moved := record.Home != "" && record.Home != cfg.Home

	r := &Replica{out: &effect.Queue{}, disk: gate.New(stored.Writes), ledger: &ledger.Ledger{}, requests: &requests.Requests{}, rebuild: cfg.Rebuild}
	r.auditor = audit.New(cfg.FSMVersion, cfg.TolerateDivergence)
	own := peers.Config{Self: record.Self, Nonce: uint64(cfg.Incarnation), Past: record.Past, Moved: moved, Watched: cfg.Watched}
	r.peers, r.control = peers.New(own, r.out, r.disk)
	r.sleep = sleep.New(r.out, r.peers)
	if cfg.Watched {
		cfg.RemoveTicks = 0 // a sleeper cannot tell for how long a member has been away
	}

	r.identity = identity.New(start, record, r.out, r.disk, r.peers)
	r.rivals = rivals.New(r.peers, r.identity)
	r.roster = roster.New(roster.Config{Resolve: cfg.Resolve, OwnAlgorithms: cfg.OwnAlgorithms, Meta: cfg.Meta}, r.out, r.disk, r.peers, r.control, r.identity, r.ledger)
	r.application = joining.Apply(r.peers, wantedRole(cfg, record.Renewed))
	r.admissions = joining.New(r.peers, r.roster)
	if cfg.Vet {
		r.admissions.Vet(r.out)
	}
	r.invitations = joining.Expect(r.peers, r.roster, r.identity, cfg.Mode == Standby)
	r.readiness = readiness.New(r.peers, r.roster)

	r.election = election.New(r.out, r.peers)
	r.slots = slots.New(r.out, r.disk, r.peers, r.ledger, r.identity, cfg.Observe)
	r.proposals = proposals.New(r.peers, r.slots)
	r.release = release.New(r.peers, r.ledger, r.proposals)
	r.terms = terms.New(r.peers, r.proposals)
	r.reads = reads.New(r.peers)
	r.removal = removal.New(removal.Config{Ticks: cfg.RemoveTicks, MinVoters: cfg.MinVoters, Resolve: cfg.Resolve}, r.peers, r.roster, r.slots, r.proposals)

	r.snapshots = snapshots.New(files, stored.Snapshot, stored.Compacted, r.out, r.disk, r.peers)
	r.server = catchup.NewServer(r.peers, r.slots, r.snapshots)
	r.learner = catchup.NewLearner(files.ChunkBytes, r.out, r.peers)

	duty := witness.Config{
		Witness: cfg.Witness, NoFSM: cfg.NoFSM, LogBytes: cfg.WitnessLogBytes,
		// A standby that has stored a state keeps it. The cluster may have made it a voter while it was down.
		Standby: cfg.Mode == Standby && !record.Admitted && !record.Renewed && (stored.Decided == 0 || stored.Snapshot.Checkpoint),
	}
	r.witness = witness.New(duty, r.out, r.disk, r.peers,
		witness.Parts{Identity: r.identity, Invitations: r.invitations, Log: r.slots, Ledger: r.ledger, Snapshots: r.snapshots})
	if err := r.witness.Misplaced(); err != nil && record.Admitted && !stored.Snapshot.Checkpoint {
		return nil, err // it would drop the state that the directory holds
	}
	return r, nil
}

// wantedRole returns the role to apply for, or zero if the replica may only replace a member.
// A directory that has been a member may only do that, or it could undo its own removal.
func wantedRole(cfg *Config, renewed bool) Role {
	switch {
	case cfg.Mode != Join || renewed:
		return 0
	case cfg.Witness || cfg.NoFSM:
		return Witness
	case cfg.NonVoter:
		return NonVoter
	default:
		return Candidate
	}
}
