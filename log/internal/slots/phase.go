package slots

import (
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// One phase serves all slots, which is what turns a coordinated algorithm into
// Multi-Paxos. A follower that joins a phase sends its first-round message for
// each slot that it has touched, and one Promise for all the others: there its
// state is the initial one, so the coordinator can work out the message itself.
//
// Under an uncoordinated algorithm a phase only names the one proposer.

// Phase returns the latest phase that the replica has joined in this epoch.
func (ss *Slots) Phase() uint64 { return ss.phase }

// Leading reports whether the replica coordinates that phase.
func (ss *Slots) Leading() bool { return ss.lead != nil }

// CalmUntil returns the tick up to which that phase's coordinator may not have been heard yet.
func (ss *Slots) CalmUntil() uint64 { return ss.calmUntil }

// StepDown ends the replica's time as coordinator. It stays in the phase.
func (ss *Slots) StepDown() { ss.lead = nil }

// Campaign opens this replica's next phase above all that it knows of.
func (ss *Slots) Campaign() {
	e, phase := ss.peers.Epoch(), ss.phase
	for _, p := range ss.peers.All() {
		if p.Level() {
			phase = max(phase, p.Beat().Phase)
		}
	}
	for phase++; e.CoordinatorOf(phase) != e.Seat; {
		phase++
	}
	ss.counts.Campaigns++
	ss.join(phase, newLeadership(len(e.Voters)))
}

// join moves this replica and all its instances into a later phase, as its
// coordinator if lead is set.
func (ss *Slots) join(phase uint64, lead *leadership) {
	e, now := ss.peers.Epoch(), ss.peers.Now()
	ss.phase, ss.lead, ss.calmUntil, ss.out.Changed = phase, lead, now+timing.GraceTicks, true
	ss.voter.NoteVote()
	w, g := ss.disk.Urgently()
	w.Promise, ss.promiseGate = &wire.Promise{Epoch: e.Number, Phase: phase}, g
	if !e.Coordinated {
		return
	}
	for n := ss.retired + 1; n <= ss.top; n++ {
		if s := ss.all[n]; s != nil && s.driver != nil {
			s.driver.Join(phase)
			s.keepOnly(s.driver.Values())
			s.retry.Start(now)
			ss.run(s)
		}
	}
}

// announcePhase runs once the phase is durable, so that no restart can forget
// the promise or use the phase a second time.
func (ss *Slots) announcePhase() {
	if ss.lead == nil {
		ss.promise()
		return
	}
	ss.lead.promised = ss.lead.promised.With(ss.peers.Epoch().Seat)
	ss.prepareAll()
}

func (ss *Slots) prepareAll() {
	for _, p := range ss.peers.All() {
		ss.prepare(p)
	}
}

func (ss *Slots) prepare(p *peers.Peer) {
	if p.Seated() && ss.disk.Passed(ss.promiseGate) {
		p.Send(wire.Message{Kind: wire.KindPrepare, Phase: ss.phase})
	}
}

// Recruit asks a voter that has just come within reach for its promise, if this replica
// coordinates and lacks that.
func (ss *Slots) Recruit(p *peers.Peer) {
	if ss.lead != nil && !ss.lead.promised.Has(p.Seat()) {
		ss.prepare(p)
	}
}

// OnPrepare takes in a voter's call to join its phase.
func (ss *Slots) OnPrepare(p *peers.Peer, m *wire.Message) {
	switch {
	case m.Phase < ss.phase || ss.peers.Epoch().CoordinatorOf(m.Phase) != p.Seat():
	case m.Phase > ss.phase:
		ss.join(m.Phase, nil)
	case ss.disk.Passed(ss.promiseGate):
		ss.promise()
	}
}

// promise answers the coordinator. The Promise covers only the slots above top. Below
// it, each slot must speak for itself, or the coordinator could overrule a vote.
func (ss *Slots) promise() {
	e := ss.peers.Epoch()
	p := ss.peers.At(e.CoordinatorOf(ss.phase))
	if p == nil {
		return
	}
	if e.Coordinated {
		for n := ss.retired + 1; n <= ss.top; n++ {
			if s := ss.slot(n); s.driver == nil {
				ss.start(s, rounds.Value{})
				ss.run(s)
			}
		}
	}
	p.Send(wire.Message{Kind: wire.KindPromise, Phase: ss.phase, Slot: ss.top + 1, Decided: ss.decided})
}

// OnPromise takes in a voter's answer to a Prepare. It reports whether the voter has
// decisions that this replica lacks.
func (ss *Slots) OnPromise(p *peers.Peer, m *wire.Message) (behind bool) {
	l, seat := ss.lead, p.Seat()
	if l == nil || m.Phase != ss.phase || m.Slot == 0 {
		return false
	}
	// A promise holds for good, so a repeat can only widen it.
	if !l.promised.Has(seat) || m.Slot < l.untouched[seat] {
		l.promised, l.untouched[seat] = l.promised.With(seat), m.Slot
	}
	ss.AwaitForPeer(m.Slot - 1)
	p.NoteDecided(m.Decided)
	for n := ss.retired + 1; n <= ss.top; n++ {
		if s := ss.all[n]; s != nil && s.driver != nil {
			ss.hearPromises(s)
		}
	}
	return p.Decided() > ss.decided
}

// hearPromises gives the coordinator's instance the first-round messages that
// promises stand for.
func (ss *Slots) hearPromises(s *slot) {
	e, l := ss.peers.Epoch(), ss.lead
	if l == nil || !e.Coordinated {
		return
	}
	first := e.FirstRound(ss.phase)
	if s.driver.Round() != first || !l.promised.Has(e.Seat) {
		return
	}
	initial := e.Machine.Init(rounds.Value{})
	for seat := range l.promised.All() {
		if seat != e.Seat && s.number >= l.untouched[seat] {
			if m := e.Machine.Send(e.Machine.Context(seat, first), initial, e.Seat); !m.IsZero() {
				s.driver.Deliver(seat, first, m)
			}
		}
	}
	ss.run(s)
}

// inPhase reports whether a message of this round may count, and joins its
// phase if that is a later one. A replica coordinates only a phase that it has
// opened since it last started, as it may have forgotten what it said in another.
func (ss *Slots) inPhase(round uint64) bool {
	e := ss.peers.Epoch()
	if !e.Coordinated {
		return true
	}
	phase := round / e.Machine.PhaseLength()
	if e.CoordinatorOf(phase) == e.Seat {
		return phase == ss.phase && ss.lead != nil
	}
	if phase > ss.phase {
		ss.join(phase, nil)
	}
	return phase == ss.phase
}

// tickLeadership renews a phase that cannot go on, and repeats its Prepare.
func (ss *Slots) tickLeadership() {
	l := ss.lead
	// A failed candidate's later phase keeps a peer from voting in this one.
	outbid := ss.peers.Any(func(p *peers.Peer) bool { return p.Voting() && p.Beat().Phase > ss.phase })
	if !outbid && !ss.phaseSpent() {
		l.troubled = 0
	} else if l.troubled++; l.troubled > timing.GraceTicks {
		ss.Campaign()
		return
	}
	for _, p := range ss.peers.All() {
		if p.Alive() && p.Level() && (!l.promised.Has(p.Seat()) || p.Beat().Phase < ss.phase) {
			ss.prepare(p)
		}
	}
}

// phaseSpent reports whether the next slot has run through the phase undecided.
func (ss *Slots) phaseSpent() bool {
	e, s := ss.peers.Epoch(), ss.all[ss.decided+1]
	return e.Coordinated && s != nil && s.driver != nil && !s.decision.Valid && s.driver.Round() >= e.FirstRound(ss.phase+1)
}
