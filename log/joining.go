package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/standing"
)

// A new member is admitted as a Candidate or NonVoter, and the coordinator
// promotes a Candidate that has caught up.
//
// A new directory under a known ID is an applicant. It catches up as a peer
// without a place, so the old directory loses nothing if it returns meanwhile.
// Then the coordinator swaps it in, in the old one's role. It owes no vote, as
// its epoch begins with slots that nobody has voted in.
type joining struct {
	refusal error // why this replica has not been admitted

	applicants []applicant // at most one for each ID
	// As the coordinator:
	bundle    uint64 // the change that admits a new ID, until it has committed
	admission standing.Admission
}

type applicant struct {
	Member
	waited  uint64 // for how many ticks it has been applying
	askedAt uint64
}

func (r *Replica) tickJoining() {
	j, before := &r.joining, len(r.joining.applicants)
	j.applicants = slices.DeleteFunc(j.applicants, func(a applicant) bool {
		return r.now-a.askedAt > applicantTicks || r.identity.Latest.place(a.ID).Role == 0
	})
	for i := range j.applicants {
		j.applicants[i].waited++
	}
	if len(j.applicants) < before {
		r.listPeers()
	}
	r.admit()
	// A replacement applies until it has caught up, which may be over a slow link.
	if !r.identity.Admitted && (r.now%idleTicks == 1 || !slices.ContainsFunc(r.peers, r.linked)) {
		r.applyToJoin()
	}
}

func (r *Replica) applyToJoin() {
	a := Application{Known: r.identity.Latest.Epoch, Waited: r.now}
	// A directory that has been a member must not undo its removal by an operator.
	if r.cfg.Mode == Join && !r.identity.Renewed {
		a.Role = Candidate
		if r.cfg.NonVoter {
			a.Role = NonVoter
		}
	}
	for _, p := range r.peers {
		r.send(p, Message{Kind: KindJoin, Application: &a})
	}
}

// mayChange reports whether the coordinator can begin a change of its own.
func (r *Replica) mayChange() bool {
	return r.lead != nil && r.joining.bundle == 0 && !r.ending() && r.canBundle()
}

func (r *Replica) onJoin(from Member, m *Message) {
	// An application counts for one epoch only. A stray copy must not bring
	// back a member that has been removed since.
	a, c := m.Application, &r.identity.Latest
	if a == nil || !from.valid() || a.Known != c.Epoch || c.has(from) || from.ID == r.cfg.ID {
		return
	}
	switch coordinator := r.followed(); {
	case c.place(from.ID).Role != 0:
		r.noteApplicant(from, a.Waited)
	case r.lead == nil && coordinator != nil && m.Detour == nil:
		// It is nobody's peer yet, so no route leads from it to the coordinator.
		relayed := *m
		relayed.Detour = &Detour{From: from, To: coordinator.Member}
		r.passOn(relayed)
	case c.Epoch != r.epoch.Epoch || !r.mayChange() || r.joining.admission.Pending() != 0:
	default:
		if err := r.objectToJoining(from, a.Role); err != nil {
			r.tell(from, Message{Kind: KindRefusal, Body: []byte(err.Error())})
			return
		}
		r.joining.bundle = r.proposeChange(c.with(Place{from, a.Role}))
	}
}

// noteApplicant keeps the first that applies for an ID, while that one is there.
func (r *Replica) noteApplicant(m Member, waited uint64) {
	j := &r.joining
	i := slices.IndexFunc(j.applicants, func(a applicant) bool { return a.ID == m.ID })
	switch {
	case i >= 0 && j.applicants[i].Member == m:
		j.applicants[i].askedAt, j.applicants[i].waited = r.now, max(j.applicants[i].waited, waited)
		return
	case i >= 0 && !r.suspected(r.peer(j.applicants[i].Member)):
		return
	case i >= 0:
		j.applicants = slices.Delete(j.applicants, i, i+1)
	}
	j.applicants = append(j.applicants, applicant{m, waited, r.now})
	r.listPeers()
	r.election.beatDue = true
}

func (r *Replica) objectToJoining(m Member, role Role) error {
	c := &r.epoch.Configuration
	switch {
	case role != Candidate && role != NonVoter:
		return notAMember(m.ID)
	case len(c.Places) >= MaxMembers:
		return fmt.Errorf("the cluster has %d members, which is the limit", len(c.Places))
	case role == Candidate:
		_, err := r.newEpoch(c.with(Place{m, Voter}))
		return err
	}
	return nil
}

func notAMember(id string) error {
	return fmt.Errorf("the cluster has no member %q; to add one, start it with the address of a member to join", id)
}

func (r *Replica) onRefusal(m *Message) {
	if j := &r.joining; !r.identity.Admitted && (j.refusal == nil || j.refusal.Error() != string(m.Body)) {
		j.refusal, r.out.Changed = errors.New(string(m.Body)), true
	}
}

// admit takes the next step toward promoting a Candidate or swapping in an applicant.
func (r *Replica) admit() {
	a := &r.joining.admission
	var earned Place
	if r.lead != nil && !r.ending() && (a.Pending() != 0 || r.mayChange()) {
		for _, p := range r.peers {
			if place, ok := r.earned(p); ok && (earned.Role == 0 || uint64(p.Incarnation) == a.Newcomer()) {
				earned = place
			}
		}
	}
	switch a.Next(uint64(earned.Member.Incarnation)) {
	case standing.Barrier:
		a.Proposed(r.Propose(nil))
	case standing.Change:
		a.Proposed(r.proposeChange(r.epoch.with(earned)))
	case standing.Withdraw:
		r.proposals.withdraw(a.Pending())
	}
}

// earned returns the place that p should be given now, if any.
func (r *Replica) earned(p *peer) (Place, bool) {
	c := &r.epoch.Configuration
	held := c.place(p.ID)
	place := Place{p.Member, held.Role}
	switch {
	case held == Place{p.Member, Candidate}:
		place.Role = Voter
	case held.Role == 0 || held.Member == p.Member || !r.vacated(r.peer(held.Member)):
		return place, false
	case !slices.ContainsFunc(r.joining.applicants, func(a applicant) bool { return a.Member == p.Member && a.waited >= probationTicks }):
		return place, false
	}
	caughtUp := r.linked(p) && p.epoch == c.Epoch && p.pace.KeepsUp(r.now, p.beat.Applied, r.decided, paceTicks) && !p.beat.Idle
	return place, caughtUp && r.objectToChange(c.with(place)) == nil
}

// vacated reports whether a member is gone, as far as any voter can tell.
func (r *Replica) vacated(old *peer) bool {
	return r.suspected(old) && !slices.ContainsFunc(r.peers, func(p *peer) bool { return r.voting(p) && p.beat.Hears.Has(old.seat) })
}
