package slots

import (
	"slices"

	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// slot is one place in the log and the consensus instance that fills it.
type slot struct {
	number   uint64
	driver   *rounds.Driver // nil until this replica takes part
	decision rounds.Option
	proposal []byte    // the batch that this replica proposed here
	gate     gate.Gate // of the instance's latest record
	voteAt   int       // where that record stands in its Write
	retry    timing.Retry

	batches []heldBatch
	first   [1]heldBatch // where batches begins
	parked  []roundMessage
	// The batches that parked messages wait for were last asked of source. It is
	// asked again once refetch is set and the fence has passed.
	source  *peers.Peer
	refetch bool
	fence   lane.Fence
	claims  []claim
}

// roundMessage is a peer's message of the algorithm.
type roundMessage struct {
	from    *peers.Peer
	round   uint64
	message rounds.Message
}

// heldMessage is a message of the algorithm that waits for its gate. There are only a
// few for each slot in memory, as nothing is repeated while it waits.
type heldMessage struct {
	gate gate.Gate
	slot *slot
	rounds.Outgoing
}

// slot returns slot n, which it makes if need be.
func (ss *Slots) slot(n uint64) *slot {
	s := ss.all[n]
	if s == nil {
		if s, ss.spare = ss.spare, nil; s == nil {
			s = new(slot)
		}
		s.number, s.batches = n, s.first[:0]
		s.retry.Start(ss.peers.Now())
		ss.all[n] = s
	}
	return s
}

// forget lets a slot leave memory. The next one takes its place there, unless a held message still refers to it.
func (ss *Slots) forget(n uint64) {
	s := ss.all[n]
	delete(ss.all, n)
	if !slices.ContainsFunc(ss.held, func(h heldMessage) bool { return h.slot == s }) {
		*s, ss.spare = slot{}, s
	}
}

// start begins this replica's part in a slot, proposing v.
func (ss *Slots) start(s *slot, v rounds.Value) {
	e := ss.peers.Epoch()
	s.pin(v)
	s.retry.Start(ss.peers.Now())
	ss.install(s, e.Machine.Start(e.Seat, v))
}

// install gives a slot its instance, and brings that into the shared phase.
func (ss *Slots) install(s *slot, d *rounds.Driver) {
	e := ss.peers.Epoch()
	s.driver = d
	ss.touch(s.number)
	if ss.observe != nil {
		ss.observe(s.number, e.Machine, e.Seat, d)
	}
	if e.Coordinated && ss.inPhase(e.FirstRound(ss.phase)) {
		d.Join(ss.phase)
	}
}

// OnRound takes in a voter's message of the algorithm. FromCoordinator says that the
// election names that voter.
func (ss *Slots) OnRound(p *peers.Peer, m *wire.Message, fromCoordinator bool) {
	if !ss.inWindow(m.Slot) {
		return
	}
	e := ss.peers.Epoch()
	message, err := e.Machine.Decode(m.Body)
	if err != nil || !ss.inPhase(m.Round) {
		return
	}
	s, received := ss.slot(m.Slot), roundMessage{from: p, round: m.Round, message: message}
	values := message.Values()
	if _, missing := s.missing(values); missing {
		// A proposer sends its batch ahead of its vote, so if that is missing it is lost.
		// Another peer's vote may just have overtaken the batch.
		s.park(received, e.Coordinated || fromCoordinator)
	} else {
		ss.hear(s, received, values)
	}
}

// hear delivers a message that names some values, whose batches this replica holds.
func (ss *Slots) hear(s *slot, m roundMessage, values []rounds.Value) {
	s.parked = slices.DeleteFunc(s.parked, func(old roundMessage) bool { return old.from == m.from && old.round == m.round })
	for _, v := range values {
		s.pin(v)
	}
	if s.driver == nil {
		// Without a coordinator, a replica's first vote is the first it sees.
		var v rounds.Value
		if !ss.peers.Epoch().Coordinated && len(values) > 0 {
			v = values[0]
		}
		ss.start(s, v)
		if ss.lead != nil {
			ss.run(s)
			ss.hearPromises(s)
		}
	}
	s.driver.Deliver(m.from.Seat(), m.round, m.message)
	ss.run(s)
}

// run takes an instance as far as it can go. Write, then send: a message leaves,
// even for this replica itself, only when all that it reveals is durable.
func (ss *Slots) run(s *slot) {
	for again := s.number > ss.retired; again; {
		again = false
		p := s.driver.Advance()
		if p.Record != nil {
			ss.storeVote(s, p)
		}
		g := ss.gateOf(s)
		for _, o := range p.Sends {
			if !ss.disk.Passed(g) {
				ss.held = append(ss.held, heldMessage{gate: g, slot: s, Outgoing: o})
			} else if ss.transmit(s, o) {
				again = true
			}
		}
	}
	if d := s.driver.Decision(); d.Valid {
		ss.countRounds(s)
		ss.decide(s, d.Value)
	}
}

// storeVote writes an instance's record together with the batches that it names. A
// vote without its batch could get a value decided whose commands nobody has.
func (ss *Slots) storeVote(s *slot, p rounds.Progress) {
	ss.voter.NoteVote()
	w, g := ss.disk.Urgently()
	for _, v := range p.Values {
		ss.storeBatch(s, v)
	}
	vote := wire.Vote{Slot: s.number, Record: p.Record}
	if s.gate == g {
		w.Votes[s.voteAt] = vote
		return
	}
	s.gate, s.voteAt = g, len(w.Votes)
	w.Votes = append(w.Votes, vote)
}

// gateOf returns the write that a slot's messages must wait for. Under a coordinated
// algorithm they reveal the phase too.
func (ss *Slots) gateOf(s *slot) gate.Gate {
	if ss.peers.Epoch().Coordinated {
		return max(s.gate, ss.promiseGate)
	}
	return s.gate
}

// Written lets out what waited for the write that has just become durable.
func (ss *Slots) Written() {
	if ss.disk.JustPassed(ss.promiseGate) {
		ss.announcePhase()
	}
	held := ss.held
	ss.held = ss.spareHeld
	for _, h := range held {
		if !ss.disk.Passed(h.gate) {
			ss.held = append(ss.held, h)
		} else if ss.transmit(h.slot, h.Outgoing) {
			ss.run(h.slot)
		}
	}
	clear(held)
	ss.spareHeld = held[:0]
}

// transmit sends a round message, and reports whether it went to this replica too.
func (ss *Slots) transmit(s *slot, o rounds.Outgoing) bool {
	for _, p := range ss.peers.All() {
		if p.Seated() && o.To.Has(p.Seat()) {
			p.Send(wire.Message{Kind: wire.KindRound, Slot: s.number, Round: o.Round, Body: o.Encoded})
		}
	}
	own := ss.peers.Epoch().Seat
	if !o.To.Has(own) {
		return false
	}
	s.driver.Deliver(own, o.Round, o.Message)
	return true
}

func (ss *Slots) countRounds(s *slot) {
	if s.decision.Valid {
		return
	}
	taken := s.driver.Round()
	if e := ss.peers.Epoch(); e.Coordinated {
		taken -= min(taken, e.FirstRound(ss.phase))
	}
	ss.counts.Instances++
	ss.counts.Rounds += taken
}

// tickInstances repeats what the open slots are still waiting on.
func (ss *Slots) tickInstances() {
	e, stuckInFirstRound := ss.peers.Epoch(), false
	// Most of the window is empty, so the search ends with the last slot that is in memory.
	left := len(ss.all)
	for n := ss.forgotten + 1; n <= ss.retired; n++ {
		if ss.all[n] != nil {
			left--
		}
	}
	for n, last := ss.retired+1, ss.Horizon(); n <= last && left > 0; n++ {
		s := ss.all[n]
		if s == nil {
			continue
		}
		left--
		due := s.retry.Due(ss.peers.Now())
		ss.fetchParked(s, due)
		if !due || s.driver == nil || !ss.disk.Passed(ss.gateOf(s)) {
			continue
		}
		for _, o := range s.driver.Sent() {
			ss.transmit(s, o)
		}
		ss.run(s)
		stuckInFirstRound = stuckInFirstRound || s.driver.Round() == e.FirstRound(ss.phase)
	}
	// A follower that restarted may have lost the instance whose message is
	// awaited. Its new promise then covers the slot.
	if stuckInFirstRound && ss.lead != nil && e.Coordinated {
		ss.prepareAll()
	}
}

// Hurry brings all repeats forward to the next tick, for when a peer has come back.
func (ss *Slots) Hurry() {
	for n := ss.retired + 1; n <= ss.top; n++ {
		if s := ss.all[n]; s != nil {
			s.retry = timing.Retry{}
		}
	}
}
