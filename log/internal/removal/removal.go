// Package removal has the coordinator take a dead member out of the cluster.
//
// Silence can mean a dead machine, but also a broken network, a zone that is down or a
// coordinator that has missed something. A removal cannot be taken back, so the
// coordinator acts only where none of the others fits.
//
// Invariant: a member is removed only after a whole waiting time in which it was the only
// one away, nobody heard it, no directory applied for its place, and this replica coordinated
// one phase of one epoch. It holds because anything else starts the wait anew. The removal leaves
// at least the least number of voters and as many to spare as before, and no other change comes
// with it, since a change counts only in the epoch that it was judged in.
package removal

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

const (
	// defaultMinVoters is the fewest that can survive a crash.
	defaultMinVoters = 3
	// hearsayTicks is how long a peer's word that it hears a member counts. It spans two rosters.
	hearsayTicks = 5 * timing.SuspectTicks
	// noticeTicks is how long a wait lasts before it is reported, so that a quick restart is not.
	noticeTicks = 4 * timing.SuspectTicks
)

// Config says when to remove a member. Package log explains the fields.
type Config struct {
	Ticks     uint64
	MinVoters int
	Resolve   members.Resolver
}

// Roster knows the latest epoch, and which members a new directory applies to replace.
type Roster interface {
	Latest() *members.Epoch
	HasApplicant(id string) bool
}

// Proposer takes the replica's own bundles to the log.
type Proposer interface {
	Propose([]ledger.Command) uint64
	ProposeChange(members.Configuration) uint64
	Withdraw(sequence uint64)
}

// Log says whether the replica coordinates its phase.
type Log interface {
	Leading() bool
	Phase() uint64
}

// Report is what a replica does about dead members.
type Report struct {
	// Pending is the ID of the member that it will remove if nothing changes.
	Pending string
	// Hold is why it does not remove a member that has been silent for long enough.
	Hold string
	// Removals counts the members that it has removed, of which Last is the last.
	// Holds counts the times that it has had a new reason to hold back.
	Last            string
	Removals, Holds uint64
}

// Removal is one replica's watch for dead members.
type Removal struct {
	cfg       Config
	peers     *peers.Table
	roster    Roster
	log       Log
	proposals Proposer

	judgedAt uint64
	wait     wait
	// steps puts a barrier before the change, so that a coordinator which has lost its
	// quorum leaves no removal behind for the next to find.
	steps standing.Admission
	// proposed is the member whose removal would begin the epoch proposedFor.
	proposed    members.Member
	proposedFor uint64
	report      Report
}

// wait is the time for which one member has been the only one away.
type wait struct {
	member       members.Member
	epoch, phase uint64
	since        uint64
	// confirmed are the places of the members that have said, since the time was up, that they do not hear it.
	confirmed rounds.Set
	// heard says that one has said it does, last at tick heardAt.
	heard   bool
	heardAt uint64
}

// New returns a Removal that waits for nobody yet.
func New(cfg Config, table *peers.Table, roster Roster, l Log, p Proposer) *Removal {
	cfg.MinVoters = cmp.Or(cfg.MinVoters, defaultMinVoters)
	return &Removal{cfg: cfg, peers: table, roster: roster, log: l, proposals: p}
}

// Report returns what the replica does about dead members.
func (r *Removal) Report() Report { return r.report }

// Interrupt starts the wait anew. Call it when a peer is linked again, since the break may
// have come and gone between two ticks. That is how a coordinator learns that it was paused.
func (r *Removal) Interrupt() {
	if r.wait.member.ID != "" {
		r.wait.since, r.wait.confirmed = r.peers.Now(), 0
	}
}

// OnRoster takes in whom a peer hears. Heartbeats tell that of voters only.
func (r *Removal) OnRoster(from members.Member, news *wire.Roster) {
	w := &r.wait
	if w.member.ID == "" {
		return
	}
	e := r.peers.Epoch()
	place := slices.IndexFunc(e.Configuration.Places, func(p members.Place) bool { return p.Member == from })
	switch {
	case from == w.member || slices.ContainsFunc(news.Addresses, func(a wire.Address) bool { return a.Member == w.member && a.Heard }):
		w.heard, w.heardAt = true, r.peers.Now()
		r.Interrupt()
	case place >= 0 && news.Latest.Epoch == e.Number && r.peers.Now()-w.since >= r.cfg.Ticks:
		w.confirmed = w.confirmed.With(rounds.Process(place))
	}
}

// Committed notes that one of the replica's own bundles has committed.
func (r *Removal) Committed(bundle uint64) { r.steps.Committed(bundle) }

// Pursue takes the next step toward a removal, or withdraws one that is no longer right.
// Call it after every event, before bundles are sent to a new coordinator. Idle reports whether
// the replica could not vote just now.
func (r *Removal) Pursue(idle, canPropose func() bool) {
	if r.cfg.Ticks == 0 || (r.judgedAt == r.peers.Now() && r.steps.Newcomer() == 0) {
		return
	}
	r.judgedAt = r.peers.Now()
	latest := r.roster.Latest().Configuration
	r.noteOutcome(latest)
	dead, hold := r.judge(idle())
	if hold != "" && hold != r.report.Hold {
		r.report.Holds++
	}
	r.report.Hold, r.report.Pending = hold, ""
	if hold == "" && r.wait.member.ID != "" && r.peers.Now()-r.wait.since >= noticeTicks {
		r.report.Pending = r.wait.member.ID
	}
	if r.steps.Pending() == 0 && dead.ID != "" && !canPropose() {
		dead = members.Member{}
	}
	switch r.steps.Next(uint64(dead.Incarnation)) {
	case standing.Barrier:
		r.steps.Proposed(r.proposals.Propose(nil))
	case standing.Change:
		next := members.Without(latest, dead.ID)
		r.proposed, r.proposedFor = dead, next.Epoch
		r.steps.Proposed(r.proposals.ProposeChange(next))
	case standing.Withdraw:
		r.proposals.Withdraw(r.steps.Pending())
	}
}

// noteOutcome counts a removal that has been decided. Even one that was withdrawn may be.
func (r *Removal) noteOutcome(latest members.Configuration) {
	if r.proposedFor == 0 || latest.Epoch < r.proposedFor {
		return
	}
	if !members.HasID(latest, r.proposed.ID) {
		r.report.Last = r.proposed.ID
		r.report.Removals++
	}
	r.proposed, r.proposedFor = members.Member{}, 0
}
