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

// block holds a replica's parts side by side. A host goes from one of thousands of replicas to the
// next, and waits for memory at each page that it touches. Allocated singly, each part has a page of its own.
type block struct {
	replica     Replica
	auditor     audit.Auditor
	sleep       sleep.Sleep
	identity    identity.Identity
	rivals      rivals.Judge
	roster      roster.Roster
	application joining.Application
	admissions  joining.Admissions
	invitations joining.Invitations
	readiness   readiness.Readiness
	election    election.Election
	slots       slots.Slots
	proposals   proposals.Proposals
	release     release.Gate
	terms       terms.Holder
	reads       reads.Reads
	removal     removal.Removal
	snapshots   snapshots.Keeper
	server      catchup.Server
	learner     catchup.Learner
	witness     witness.Witness
	out         effect.Queue
	disk        gate.Disk
	ledger      ledger.Ledger
	requests    requests.Requests
}

// move puts a part that is new, so that nothing points to it yet, in its place.
func move[T any](place, part *T) *T {
	*place = *part
	return place
}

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

	b := &block{replica: Replica{rebuild: cfg.Rebuild}}
	r := &b.replica
	r.out, r.ledger, r.requests, r.disk = &b.out, &b.ledger, &b.requests, move(&b.disk, gate.New(stored.Writes))
	r.auditor = move(&b.auditor, audit.New(cfg.FSMVersion, cfg.TolerateDivergence))
	own := peers.Config{Self: record.Self, Nonce: uint64(cfg.Incarnation), Past: record.Past, Moved: moved, Watched: cfg.Watched}
	r.peers, r.control = peers.New(own, r.out, r.disk)
	r.sleep = move(&b.sleep, sleep.New(r.out, r.peers))
	if cfg.Watched {
		cfg.RemoveTicks = 0 // a sleeper cannot tell for how long a member has been away
	}

	r.identity = move(&b.identity, identity.New(start, record, r.out, r.disk, r.peers))
	r.rivals = move(&b.rivals, rivals.New(r.peers, r.identity))
	r.roster = move(&b.roster, roster.New(roster.Config{Resolve: cfg.Resolve, OwnAlgorithms: cfg.OwnAlgorithms, Meta: cfg.Meta}, r.out, r.disk, r.peers, r.control, r.identity, r.ledger))
	r.application = move(&b.application, joining.Apply(r.peers, wantedRole(cfg, record.Renewed)))
	r.admissions = move(&b.admissions, joining.New(r.peers, r.roster))
	if cfg.Vet {
		r.admissions.Vet(r.out)
	}
	r.invitations = move(&b.invitations, joining.Expect(r.peers, r.roster, r.identity, cfg.Mode == Standby))
	r.readiness = move(&b.readiness, readiness.New(r.peers, r.roster))

	r.election = move(&b.election, election.New(r.out, r.peers))
	r.slots = move(&b.slots, slots.New(r.out, r.disk, r.peers, r.ledger, r.identity, cfg.Observe))
	r.proposals = move(&b.proposals, proposals.New(r.peers, r.slots))
	r.release = move(&b.release, release.New(r.peers, r.ledger, r.proposals))
	r.terms = move(&b.terms, terms.New(r.peers, r.proposals))
	r.reads = move(&b.reads, reads.New(r.peers))
	r.removal = move(&b.removal, removal.New(removal.Config{Ticks: cfg.RemoveTicks, MinVoters: cfg.MinVoters, Resolve: cfg.Resolve}, r.peers, r.roster, r.slots, r.proposals))

	r.snapshots = move(&b.snapshots, snapshots.New(files, stored.Snapshot, stored.Compacted, r.out, r.disk, r.peers))
	r.server = move(&b.server, catchup.NewServer(r.peers, r.slots, r.snapshots))
	r.learner = move(&b.learner, catchup.NewLearner(files.ChunkBytes, r.out, r.peers))

	duty := witness.Config{
		Witness: cfg.Witness, NoFSM: cfg.NoFSM, LogBytes: cfg.WitnessLogBytes,
		// A standby that has stored a state keeps it. The cluster may have made it a voter while it was down.
		Standby: cfg.Mode == Standby && !record.Admitted && !record.Renewed && (stored.Decided == 0 || stored.Snapshot.Checkpoint),
	}
	r.witness = move(&b.witness, witness.New(duty, r.out, r.disk, r.peers,
		witness.Parts{Identity: r.identity, Invitations: r.invitations, Log: r.slots, Ledger: r.ledger, Snapshots: r.snapshots}))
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
