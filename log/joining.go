package log

import (
	"errors"
	"fmt"
)

// A new member is admitted as a Candidate or NonVoter, and the coordinator
// promotes a Candidate that has caught up.
//
// A new directory under a known ID is swapped in at once, in the old one's role.
// The old one is gone, so the cluster loses nothing by that; and the new one
// owes no vote, as its epoch begins with slots that nobody has voted in.
type joining struct {
	refusal error // why this replica has not been admitted

	bundle uint64 // as the coordinator: its change that has not committed yet
}

func (r *Replica) tickJoining() {
	if r.mayChange() {
		r.promote(r.catchUp.lately())
	}
	if !r.identity.Admitted {
		r.applyToJoin()
	}
}

func (r *Replica) applyToJoin() {
	a := Application{Known: r.identity.Latest.Epoch}
	if r.cfg.Mode == Join {
		a.Role = Candidate
		if r.cfg.NonVoter {
			a.Role = NonVoter
		}
	}
	for _, p := range r.peers {
		r.tell(p.Member, Message{Kind: KindJoin, Application: &a})
	}
}

// mayChange reports whether the coordinator can begin a change of its own.
func (r *Replica) mayChange() bool {
	return r.lead != nil && r.joining.bundle == 0 && !r.ending() && r.canBundle()
}

func (r *Replica) onJoin(from Member, a *Application) {
	// An application counts for one epoch only. A stray copy must not bring
	// back a member that has been removed since.
	c := &r.epoch.Configuration
	if a == nil || !from.valid() || a.Known != c.Epoch || c.has(from) || !r.mayChange() || from.ID == r.cfg.ID {
		return
	}
	if old := c.place(from.ID); old.Role != 0 {
		if r.suspected(r.peer(old.Member)) {
			r.joining.bundle = r.proposeChange(c.with(Place{from, old.Role}))
		}
		return
	}
	if err := r.objectToJoining(from, a.Role); err != nil {
		r.tell(from, Message{Kind: KindRefusal, Body: []byte(err.Error())})
		return
	}
	r.joining.bundle = r.proposeChange(c.with(Place{from, a.Role}))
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

// promote makes a voter of a Candidate that has applied what was decided a few
// ticks ago.
func (r *Replica) promote(mark uint64) {
	c := &r.epoch.Configuration
	for _, p := range r.peers {
		if c.place(p.ID) != (Place{p.Member, Candidate}) || !r.linked(p) || p.epoch != c.Epoch || p.beat.Applied < mark {
			continue
		}
		if next := c.with(Place{p.Member, Voter}); r.objectToChange(next) == nil {
			r.joining.bundle = r.proposeChange(next)
			return
		}
	}
}
