package log

import (
	"slices"

	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/rounds"
)

// slot is one place in the log and the consensus instance that fills it.
type slot struct {
	number   uint64
	driver   *rounds.Driver // nil until this replica takes part
	decision rounds.Option
	proposal []byte // the batch that this replica proposed here
	gate     uint64 // of the instance's latest record
	voteAt   int    // where that record stands in its Write
	retry    retry

	batches []heldBatch
	first   [1]heldBatch // where batches begins
	parked  []parkedMessage
	// The batches that parked messages wait for were last asked of source. It is
	// asked again once refetch is set and the fence has passed.
	source  *peer
	refetch bool
	fence   lane.Fence
	claims  []claim
}

func (r *Replica) slot(n uint64) *slot {
	s := r.slots[n]
	if s == nil {
		s = &slot{number: n}
		s.batches = s.first[:0]
		s.retry.start(r.now)
		r.slots[n] = s
	}
	return s
}

// inWindow reports whether this replica takes part in slot n at present.
func (r *Replica) inWindow(n uint64) bool { return n > r.retired && n <= r.horizon() }

// want takes on a peer's wish for a slot, as far as it can be met at present.
// The peer repeats it in every heartbeat.
func (r *Replica) want(n uint64) { r.wanted = max(r.wanted, min(n, r.horizon())) }

func (r *Replica) touch(n uint64) { r.top, r.wanted = max(r.top, n), max(r.wanted, n) }

// start begins this replica's part in a slot, proposing v.
func (r *Replica) start(s *slot, v rounds.Value) {
	s.pin(v)
	s.retry.start(r.now)
	r.install(s, r.epoch.machine.Start(r.epoch.seat, v))
}

func (r *Replica) install(s *slot, d *rounds.Driver) {
	e := r.epoch
	s.driver = d
	r.touch(s.number)
	if r.cfg.Observe != nil {
		r.cfg.Observe(s.number, e.machine, e.seat, d)
	}
	if e.Coordinated && r.inPhase(e.firstRound(r.phase)) {
		d.Join(r.phase)
	}
}

func (r *Replica) onRound(p *peer, m *Message) {
	if !r.inWindow(m.Slot) {
		return
	}
	message, err := r.epoch.machine.Decode(m.Body)
	if err == nil && r.inPhase(m.Round) {
		r.hear(r.slot(m.Slot), parkedMessage{from: p, round: m.Round, message: message, values: message.Values()})
	}
}

// hear delivers a peer's message, once this replica holds the batches it names.
func (r *Replica) hear(s *slot, m parkedMessage) {
	if _, missing := s.missing(m.values); missing {
		r.park(s, m)
		return
	}
	s.parked = slices.DeleteFunc(s.parked, func(old parkedMessage) bool { return old.from == m.from && old.round == m.round })
	for _, v := range m.values {
		s.pin(v)
	}
	if s.driver == nil {
		// Without a coordinator, a replica's first vote is the first it sees.
		var v rounds.Value
		if !r.epoch.Coordinated && len(m.values) > 0 {
			v = m.values[0]
		}
		r.start(s, v)
		if r.lead != nil {
			r.run(s)
			r.hearPromises(s)
		}
	}
	s.driver.Deliver(m.from.seat, m.round, m.message)
	r.run(s)
}

// run takes an instance as far as it can go. Write, then send: a message leaves,
// even for this replica itself, only when all that it reveals is durable.
func (r *Replica) run(s *slot) {
	for again := s.number > r.retired; again; {
		again = false
		p := s.driver.Advance()
		if p.Record != nil {
			r.storeVote(s, p)
		}
		gate := r.gateOf(s)
		for _, o := range p.Sends {
			if !r.disk.passed(gate) {
				r.disk.held = append(r.disk.held, heldMessage{gate: gate, slot: s, Outgoing: o})
			} else if r.transmit(s, o) {
				again = true
			}
		}
	}
	if d := s.driver.Decision(); d.Valid {
		r.countRounds(s)
		r.decide(s, d.Value)
	}
}

func (r *Replica) countRounds(s *slot) {
	if s.decision.Valid {
		return
	}
	taken := s.driver.Round()
	if r.epoch.Coordinated {
		taken -= min(taken, r.epoch.firstRound(r.phase))
	}
	r.counts.Instances++
	r.counts.Rounds += taken
}

func (r *Replica) gateOf(s *slot) uint64 {
	if r.epoch.Coordinated {
		return max(s.gate, r.disk.promiseGate)
	}
	return s.gate
}

// transmit sends a round message, and reports whether it went to this replica too.
func (r *Replica) transmit(s *slot, o rounds.Outgoing) bool {
	for _, p := range r.peers {
		if p.seated && o.To.Has(p.seat) {
			r.send(p, Message{Kind: KindRound, Slot: s.number, Round: o.Round, Body: o.Encoded})
		}
	}
	if !o.To.Has(r.epoch.seat) {
		return false
	}
	s.driver.Deliver(r.epoch.seat, o.Round, o.Message)
	return true
}

// tickSlots repeats what the open slots are still waiting on.
func (r *Replica) tickSlots() {
	stuckInFirstRound := false
	for n := r.retired + 1; n <= r.horizon(); n++ {
		s := r.slots[n]
		if s == nil {
			continue
		}
		due := s.retry.expired(r.now)
		r.fetchParked(s, due)
		if !due || s.driver == nil || !r.disk.passed(r.gateOf(s)) {
			continue
		}
		for _, o := range s.driver.Sent() {
			r.transmit(s, o)
		}
		r.run(s)
		stuckInFirstRound = stuckInFirstRound || s.driver.Round() == r.epoch.firstRound(r.phase)
	}
	// A follower that restarted may have lost the instance whose message is
	// awaited. Its new promise then covers the slot.
	if stuckInFirstRound && r.lead != nil && r.epoch.Coordinated {
		for _, p := range r.peers {
			r.prepare(p)
		}
	}
}
