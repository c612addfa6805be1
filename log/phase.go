package log

import "github.com/heardof/heardof/rounds"

// One phase serves all slots, which is what turns a coordinated algorithm into
// Multi-Paxos. A follower that joins a phase sends its first-round message for
// each slot that it has touched, and one Promise for all the others: there its
// state is the initial one, so the coordinator can work out the message itself.
//
// Under an uncoordinated algorithm a phase only names the one proposer.

// join moves this replica and all its instances into a later phase, as its
// coordinator if lead is set.
func (r *Replica) join(phase uint64, lead *leadership) {
	r.phase, r.lead = phase, lead
	r.election.calmUntil = r.now + graceTicks
	r.out.Changed = true
	r.storePromise()
	if !r.epoch.Coordinated {
		return
	}
	for n := r.retired + 1; n <= r.top; n++ {
		if s := r.slots[n]; s != nil && s.driver != nil {
			s.driver.Join(phase)
			s.keepOnly(s.driver.Values())
			s.retry.start(r.now)
			r.run(s)
		}
	}
}

// announcePhase runs once the phase is durable, so that no restart can forget
// the promise or use the phase a second time.
func (r *Replica) announcePhase() {
	if r.lead == nil {
		r.promise()
		return
	}
	r.lead.promised = r.lead.promised.With(r.epoch.seat)
	for _, p := range r.peers {
		r.prepare(p)
	}
}

func (r *Replica) prepare(p *peer) {
	if p.seated && r.disk.passed(r.disk.promiseGate) {
		r.send(p, Message{Kind: KindPrepare, Phase: r.phase})
	}
}

func (r *Replica) onPrepare(p *peer, m *Message) {
	switch {
	case m.Phase < r.phase || r.epoch.coordinatorOf(m.Phase) != p.seat:
	case m.Phase > r.phase:
		r.join(m.Phase, nil)
	case r.disk.passed(r.disk.promiseGate):
		r.promise()
	}
}

func (r *Replica) promise() {
	p := r.peerAt(r.epoch.coordinatorOf(r.phase))
	if p == nil {
		return
	}
	if r.epoch.Coordinated {
		for n := r.retired + 1; n <= r.top; n++ {
			if s := r.slot(n); s.driver == nil {
				r.start(s, rounds.Value{})
				r.run(s)
			}
		}
	}
	r.send(p, Message{Kind: KindPromise, Phase: r.phase, Slot: r.top + 1, Decided: r.decided})
}

func (r *Replica) onPromise(p *peer, m *Message) {
	l := r.lead
	if l == nil || m.Phase != r.phase || m.Slot == 0 {
		return
	}
	// A promise holds for good, so a repeat can only widen it.
	if !l.promised.Has(p.seat) || m.Slot < l.untouched[p.seat] {
		l.promised, l.untouched[p.seat] = l.promised.With(p.seat), m.Slot
	}
	r.want(m.Slot - 1)
	if p.decided = max(p.decided, m.Decided); p.decided > r.decided {
		r.catchUp.prompt()
	}
	for n := r.retired + 1; n <= r.top; n++ {
		if s := r.slots[n]; s != nil && s.driver != nil {
			r.hearPromises(s)
		}
	}
}

// hearPromises gives the coordinator's instance the first-round messages that
// promises stand for.
func (r *Replica) hearPromises(s *slot) {
	e, l := r.epoch, r.lead
	if l == nil || !e.Coordinated {
		return
	}
	first := e.firstRound(r.phase)
	if s.driver.Round() != first || !l.promised.Has(e.seat) {
		return
	}
	initial := e.machine.Init(rounds.Value{})
	for seat := range l.promised.All() {
		if seat != e.seat && s.number >= l.untouched[seat] {
			if m := e.machine.Send(e.machine.Context(seat, first), initial, e.seat); !m.IsZero() {
				s.driver.Deliver(seat, first, m)
			}
		}
	}
	r.run(s)
}

// inPhase reports whether a message of this round may count, and joins its
// phase if that is a later one. A replica coordinates only a phase that it has
// opened since it last started, as it may have forgotten what it said in another.
func (r *Replica) inPhase(round uint64) bool {
	e := r.epoch
	if !e.Coordinated {
		return true
	}
	phase := round / e.machine.PhaseLength()
	if e.coordinatorOf(phase) == e.seat {
		return phase == r.phase && r.lead != nil
	}
	if phase > r.phase {
		r.join(phase, nil)
	}
	return phase == r.phase
}

// phaseSpent reports whether the next slot has run through the phase undecided.
func (r *Replica) phaseSpent() bool {
	s := r.slots[r.decided+1]
	return r.epoch.Coordinated && s != nil && s.driver != nil && !s.decision.Valid &&
		s.driver.Round() >= r.epoch.firstRound(r.phase+1)
}
