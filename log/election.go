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

	// said is the part of the last heartbeat that bears on elections, and sent all of it.
	said, sent       Beat
	lookedAt, sentAt uint64
	beatDue          bool
	beatSoon         bool // the next tick has news that is not in the Beat itself

	// The last epoch's coordinator goes first in the next, until this tick.
	incumbent      string
	incumbentUntil uint64

	leaving  bool
	handover retry
}

// Hint gives the members that seem alive, the preferred coordinator first. A
// wrong or missing hint costs time only, and none displaces a working coordinator.
func (r *Replica) Hint(ranked []string) { r.election.hint = slices.Clone(ranked) }

func (e *election) restart(now uint64) {
	if e.coordinator != "" {
		e.incumbent, e.incumbentUntil = e.coordinator, now+SuspectTicks
	}
	e.coordinator, e.ripe, e.calmUntil, e.beatDue = "", false, 0, true
}

func (r *Replica) elect() {
	e := &r.election
	if r.lead != nil && (r.deposed() || r.stalled()) {
		r.lead = nil
	}
	r.handOver()
	ripe := r.lead == nil && !r.anotherStands() && r.couldWin(func(p *peer) bool { return !p.beat.Led })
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
	if coordinator != e.coordinator || (e.incumbent != "" && (coordinator != "" || r.now >= e.incumbentUntil)) {
		e.coordinator, e.incumbent, r.out.Changed = coordinator, "", true
	}
}

// followed returns the peer that coordinates this replica's phase, if it works.
// A replica that does not vote has no phase, and takes the latest that works.
func (r *Replica) followed() (best *peer) {
	for _, p := range r.peers {
		switch {
		case !r.coordinates(p):
		case r.epoch.seated && p.beat.Phase != r.phase:
		case best == nil || p.beat.Phase > best.beat.Phase:
			best = p
		}
	}
	return best
}

// anotherStands reports whether a peer coordinates this replica's phase or a
// later one. Its Prepare comes only after its sync, however long that takes.
func (r *Replica) anotherStands() bool {
	return slices.ContainsFunc(r.peers, func(p *peer) bool { return r.coordinates(p) && p.beat.Phase >= r.phase })
}

func (r *Replica) coordinates(p *peer) bool {
	return p.beat.Led && r.epoch.coordinatorOf(p.beat.Phase) == p.seat && r.voting(p)
}

// deposed reports whether the coordinator has lost its quorum or been succeeded.
func (r *Replica) deposed() bool {
	links := 1
	for _, p := range r.peers {
		if !r.voting(p) {
			continue
		}
		if p.beat.Led && p.beat.Phase > r.phase {
			return true
		}
		links++
	}
	return links < r.epoch.quorum || r.remote()
}

// remote reports whether this replica reaches a quorum only through others, while
// a voter that has one among its neighbours could coordinate.
func (r *Replica) remote() bool {
	neighbours, central := 1, false
	for _, p := range r.peers {
		if r.near(p) && r.level(p) {
			neighbours++
		}
		central = central || (r.voting(p) && !p.beat.Unfit && !p.beat.Idle && p.beat.Links.Len()+1 >= r.epoch.quorum)
	}
	return neighbours < r.epoch.quorum && central
}

// couldWin reports whether a quorum is willing to follow this replica. One that
// is far behind leaves the task to a peer that can start at once.
func (r *Replica) couldWin(willing func(*peer) bool) bool {
	if !r.epoch.seated || r.election.leaving || (r.quiet() && len(r.peers) > 0) {
		return false
	}
	count := 1
	for _, p := range r.peers {
		if !r.voting(p) {
			continue
		}
		if p.decided > r.decided+window {
			return false
		}
		if willing(p) {
			count++
		}
	}
	return count >= r.epoch.quorum && !r.stalled() && !r.remote()
}

// rank is a member's position in the order of candidates.
func (e *election) rank(id string) int {
	if id == e.incumbent {
		return -1
	}
	if i := slices.Index(e.hint, id); i >= 0 {
		return i
	}
	return len(e.hint)
}

// headStart returns how many ticks this replica leaves to better candidates.
func (r *Replica) headStart() uint64 {
	e := &r.election
	var ticks, forHint uint64
	own := e.rank(r.cfg.ID)
	for _, p := range r.peers {
		if !p.seated || r.suspected(p) || p.beat.Mending || p.beat.Unfit {
			continue
		}
		other := e.rank(p.ID)
		if other < own || (other == own && p.ID < r.cfg.ID) || r.unfit() {
			ticks += rankTicks
		}
		if own >= 0 && max(own, other) == len(e.hint) {
			forHint = hintTicks
		}
	}
	return ticks + forHint
}

// campaign opens this replica's next phase above all that it knows of.
func (r *Replica) campaign() {
	phase := r.phase
	for _, p := range r.peers {
		if r.level(p) {
			phase = max(phase, p.beat.Phase)
		}
	}
	for phase++; r.epoch.coordinatorOf(phase) != r.epoch.seat; {
		phase++
	}
	r.election.ripe = false
	r.counts.Campaigns++
	r.join(phase, newLeadership(len(r.epoch.voters)))
}

// tickLeadership renews a phase that cannot go on, and repeats its Prepare.
func (r *Replica) tickLeadership() {
	l := r.lead
	if l == nil {
		return
	}
	// A failed candidate's later phase keeps a peer from voting in this one.
	outbid := slices.ContainsFunc(r.peers, func(p *peer) bool { return r.voting(p) && p.beat.Phase > r.phase })
	if !outbid && !r.phaseSpent() {
		l.troubled = 0
	} else if l.troubled++; l.troubled > graceTicks {
		r.campaign()
		return
	}
	for _, p := range r.peers {
		if r.alive(p) && r.level(p) && (!l.promised.Has(p.seat) || p.beat.Phase < r.phase) {
			r.prepare(p)
		}
	}
}
