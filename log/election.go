package log

import "slices"

// An election picks who proposes. It carries no safety: with two coordinators,
// or none, slots only take longer.
//
// A replica stands when a quorum that it is linked with has no working
// coordinator, so one that merely lost touch disturbs nobody. Candidates go in
// the order of the hint, each with a head start over the next.
type election struct {
	hint        []string
	coordinator string // the working one, or empty
	ripe        bool   // this replica could stand
	ripeAt      uint64 // since this tick
	calmUntil   uint64 // a phase has just begun: do not stand before this tick
	said        Beat
	beatDue     bool
}

// Hint gives the members that seem alive, the preferred coordinator first. A
// wrong or missing hint costs time only, and none displaces a working coordinator.
func (r *Replica) Hint(ranked []string) { r.election.hint = slices.Clone(ranked) }

func (r *Replica) elect() {
	e := &r.election
	if r.lead != nil && r.deposed() {
		r.lead = nil
	}
	ripe := r.lead == nil && r.followed() == nil && r.couldWin()
	if ripe && !e.ripe {
		e.ripeAt = r.now
	}
	e.ripe = ripe
	if ripe && r.now >= max(e.ripeAt, e.calmUntil)+r.headStart() {
		r.campaign()
	}

	coordinator := ""
	if r.lead != nil {
		coordinator = r.cfg.ID
	} else if p := r.followed(); p != nil {
		coordinator = p.ID
	}
	if coordinator != e.coordinator {
		e.coordinator, r.out.Changed = coordinator, true
	}
}

// followed returns the peer that coordinates this replica's phase, if it works.
func (r *Replica) followed() *peer {
	p := r.peerAt(r.epoch.coordinatorOf(r.phase))
	if p != nil && r.linked(p) && p.beat.Phase == r.phase && p.beat.Led {
		return p
	}
	return nil
}

// deposed reports whether the coordinator has lost its quorum or been succeeded.
func (r *Replica) deposed() bool {
	links := 1
	for _, p := range r.peers {
		if !r.linked(p) {
			continue
		}
		if p.beat.Led && p.beat.Phase > r.phase {
			return true
		}
		links++
	}
	return links < r.epoch.quorum
}

// couldWin reports whether a quorum would follow this replica. One that is far
// behind leaves the task to a peer that can start at once.
func (r *Replica) couldWin() bool {
	willing := 1
	for _, p := range r.peers {
		if !r.linked(p) {
			continue
		}
		if p.decided > r.decided+window {
			return false
		}
		if !p.beat.Led {
			willing++
		}
	}
	return willing >= r.epoch.quorum
}

// headStart returns how many ticks this replica leaves to better candidates.
func (r *Replica) headStart() uint64 {
	hint := r.election.hint
	rank := func(id string) int {
		if i := slices.Index(hint, id); i >= 0 {
			return i
		}
		return len(hint)
	}
	var ticks, forHint uint64
	own := rank(r.cfg.ID)
	for _, p := range r.peers {
		if r.suspected(p) {
			continue
		}
		other := rank(p.ID)
		if other < own || (other == own && p.ID < r.cfg.ID) {
			ticks += rankTicks
		}
		if max(own, other) == len(hint) {
			forHint = hintTicks
		}
	}
	return ticks + forHint
}

// campaign opens this replica's next phase above all that it knows of.
func (r *Replica) campaign() {
	phase := r.phase
	for _, p := range r.peers {
		phase = max(phase, p.beat.Phase)
	}
	for phase++; r.epoch.coordinatorOf(phase) != r.epoch.seat; {
		phase++
	}
	r.election.ripe = false
	r.join(phase, newLeadership(len(r.epoch.voters)))
}

// tickLeadership renews a phase that cannot go on, and repeats its Prepare.
func (r *Replica) tickLeadership() {
	l := r.lead
	if l == nil {
		return
	}
	// A failed candidate's later phase keeps a peer from voting in this one.
	outbid := slices.ContainsFunc(r.peers, func(p *peer) bool { return r.linked(p) && p.beat.Phase > r.phase })
	if !outbid && !r.phaseSpent() {
		l.troubled = 0
	} else if l.troubled++; l.troubled > graceTicks {
		r.campaign()
		return
	}
	for _, p := range r.peers {
		if r.alive(p) && (!l.promised.Has(p.seat) || p.beat.Phase < r.phase) {
			r.prepare(p)
		}
	}
}
