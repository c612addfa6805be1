// Package joining lets new directories into a cluster.
//
// A new ID is admitted as a Candidate or a NonVoter, and the coordinator promotes a
// Candidate that has caught up, to a Witness if that is what it is to be. A new directory under a known ID is an applicant. It
// catches up as a peer without a place, and then the coordinator swaps it in, in the
// old directory's role. A node that an operator adds is a guest until it has caught up.
//
// Invariant: admitting a directory costs the cluster neither its quorum nor a working
// member. It holds because a newcomer gets a vote only while it keeps up with the log,
// and takes a member's place only while the coordinator does not hear that member. For a
// voter's place, no other voter within reach may hear it either. The newcomer owes no
// earlier vote, since its epoch begins with slots that nobody has voted in.
package joining

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// applicantTicks is how long an applicant stays a peer after it last applied, and a guest after it was last invited.
const applicantTicks = 2 * timing.SuspectTicks

// Roster makes peers of the applicants, and judges configurations.
type Roster interface {
	SetApplicants([]members.Member)
	Runnable(members.Configuration) error
	Objection(members.Configuration) error
}

// Release raises the cluster to the version of the protocol that knows witnesses.
type Release interface {
	Require() (raised bool, err error)
}

// Self is what admissions need to know of their own replica.
type Self struct {
	// Latest is the latest configuration that it knows to be decided.
	Latest members.Configuration
	// Leading says that it coordinates Phase.
	Phase   uint64
	Leading bool
	// Ending says that a change is decided and not yet in force.
	Ending     bool
	CanPropose bool
	Decided    uint64
	Release    Release
}

// Step is what the replica is to propose or withdraw. The zero Step is nothing.
type Step struct {
	Action standing.Step
	// Change is set for standing.Change, and Bundle for standing.Withdraw.
	Change members.Configuration
	Bundle uint64

	newID bool // the change admits a new ID, without a vote
}

// Admissions are a member's dealings with the directories that want to join.
type Admissions struct {
	peers  *peers.Table
	roster Roster

	applicants []applicant // at most one for each ID
	// As the coordinator:
	bundle    uint64 // the change that admits a new ID, until it has committed
	admission standing.Admission
	vetting   vetting
}

type applicant struct {
	members.Member
	waited  uint64 // for how many ticks it has been running
	askedAt uint64
}

// New returns Admissions without applicants.
func New(table *peers.Table, roster Roster) *Admissions {
	return &Admissions{peers: table, roster: roster}
}

// Tick drops the applicants that have fallen silent, or whose ID is not in the latest configuration.
func (as *Admissions) Tick(latest members.Configuration) {
	as.vetting.expire(as.peers.Now())
	before := len(as.applicants)
	as.applicants = slices.DeleteFunc(as.applicants, func(a applicant) bool {
		return as.peers.Now()-a.askedAt > applicantTicks || !members.HasID(latest, a.ID)
	})
	for i := range as.applicants {
		as.applicants[i].waited++
	}
	if len(as.applicants) < before {
		as.publish()
	}
}

func (as *Admissions) publish() {
	var all []members.Member
	for _, a := range as.applicants {
		all = append(all, a.Member)
	}
	as.roster.SetApplicants(all)
}

// mayChange reports whether the coordinator can begin a change of its own.
func (as *Admissions) mayChange(self Self) bool {
	return self.Leading && as.bundle == 0 && !self.Ending && self.CanPropose
}

// OnJoin takes in a message that may have an application.
func (as *Admissions) OnJoin(from members.Member, m *wire.Message, self Self) Step {
	// An application counts for one epoch only. A stray copy must not bring
	// back a member that has been removed since.
	a, c := m.Application, self.Latest
	if a == nil || !members.Named(from) || a.Known != c.Epoch || members.Has(c, from) || from.ID == as.peers.Self().ID {
		return Step{}
	}
	switch coordinator := as.peers.Followed(self.Phase); {
	case members.HasID(c, from.ID):
		as.noteApplicant(from, a.Waited)
	case !self.Leading && coordinator != nil && m.Detour == nil:
		// The sender is nobody's peer yet, so no route leads from it to the coordinator.
		relayed := *m
		relayed.Detour = &wire.Detour{From: from, To: coordinator.Member()}
		as.peers.PassOn(relayed)
	case c.Epoch != as.peers.Epoch().Number || !as.mayChange(self) || as.admission.Pending() != 0:
	default:
		place := members.Place{Member: from, Role: a.Role}
		allowed, err := false, as.objection(place)
		if err == nil {
			allowed, err = as.allowed(place)
		}
		if allowed && place.Role == members.Witness {
			place.Role = members.Candidate
			allowed, err = self.Release.Require() // or a coordinator of an earlier release could make it a Voter
		}
		if allowed {
			return Step{Action: standing.Change, Change: members.With(c, place), newID: true}
		}
		if err != nil {
			as.peers.Tell(from, wire.Message{Kind: wire.KindRefusal, Body: []byte(err.Error())})
		}
	}
	return Step{}
}

// noteApplicant keeps the first that applies for an ID, while that one is there.
func (as *Admissions) noteApplicant(m members.Member, waited uint64) {
	now := as.peers.Now()
	switch i := slices.IndexFunc(as.applicants, func(a applicant) bool { return a.ID == m.ID }); {
	case i >= 0 && as.applicants[i].Member == m:
		as.applicants[i].askedAt, as.applicants[i].waited = now, max(as.applicants[i].waited, waited)
		return
	case i >= 0 && !as.peers.Find(as.applicants[i].Member).Suspected():
		return
	case i >= 0:
		as.applicants = slices.Delete(as.applicants, i, i+1)
	}
	as.applicants = append(as.applicants, applicant{m, waited, now})
	as.publish()
	as.peers.BeatNow()
}

// objection returns why a new ID cannot have the place that it asks for, or nil.
func (as *Admissions) objection(p members.Place) error {
	switch c := as.peers.Epoch().Configuration; {
	case p.Role != members.Candidate && p.Role != members.NonVoter && p.Role != members.Witness:
		return members.NotAMember(p.Member.ID)
	case len(c.Places) >= members.MaxMembers:
		return fmt.Errorf("the cluster has %d members, which is the limit", len(c.Places))
	case p.Role == members.Candidate:
		return as.roster.Runnable(members.With(c, members.Place{Member: p.Member, Role: members.Voter}))
	case p.Role == members.Witness:
		return as.roster.Runnable(members.With(c, p))
	}
	return nil
}

// Admitting reports whether a promotion or a swap is under way. Then [Admissions.Next] is due
// after every event, and otherwise only at each tick.
func (as *Admissions) Admitting() bool { return as.admission.Newcomer() != 0 }

// Next returns the next step toward promoting a Candidate or swapping in an applicant.
func (as *Admissions) Next(self Self) Step {
	a := &as.admission
	var earned members.Place
	if self.Leading && !self.Ending && (a.Pending() != 0 || as.mayChange(self)) {
		for _, p := range as.peers.All() {
			if place, ok := as.earned(p, self); ok && (earned.Role == 0 || uint64(p.Member().Incarnation) == a.Newcomer()) {
				earned = place
			}
		}
	}
	step := Step{Action: a.Next(uint64(earned.Member.Incarnation)), Bundle: a.Pending()}
	if step.Action == standing.Change {
		step.Change = members.With(as.peers.Epoch().Configuration, earned)
	}
	return step
}

// Proposed gives the sequence of the bundle that a Step asked for.
func (as *Admissions) Proposed(step Step, bundle uint64) {
	if step.newID {
		as.bundle = bundle
	} else {
		as.admission.Proposed(bundle)
	}
}

// Committed notes that one of the replica's own bundles has committed.
func (as *Admissions) Committed(bundle uint64) {
	if as.admission.Committed(bundle); as.bundle == bundle {
		as.bundle = 0
	}
}

// earned returns the place that p should be given now, if any.
func (as *Admissions) earned(p *peers.Peer, self Self) (members.Place, bool) {
	e, m := as.peers.Epoch(), p.Member()
	held := e.PlaceOf(m.ID)
	place := members.Place{Member: m, Role: held.Role}
	switch {
	case held.Member == m && held.Role == members.Candidate && p.Beat().Witness:
		place.Role = members.Witness
		if raised, _ := self.Release.Require(); !raised { // it was admitted as a full member, and restarted as a witness
			return place, false
		}
	case held.Member == m && held.Role == members.Candidate:
		place.Role = members.Voter
	case held.Role == 0 || held.Member == m || !as.vacated(as.peers.Find(held.Member)):
		return place, false
	case !slices.ContainsFunc(as.applicants, func(a applicant) bool { return a.Member == m && a.waited >= timing.ProbationTicks }):
		return place, false
	}
	return place, p.KeepsUp(self.Decided) && p.Fits(place.Role) && as.roster.Objection(members.With(e.Configuration, place)) == nil
}

// vacated reports whether a member is gone, as far as any voter can tell.
func (as *Admissions) vacated(old *peers.Peer) bool {
	return old.Suspected() && !as.peers.Any(func(p *peers.Peer) bool { return p.Voting() && p.Beat().Hears.Has(old.Seat()) })
}
