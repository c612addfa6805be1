package log

import (
	"slices"

	"github.com/heardof/heardof/rounds"
)

// catchUp is a lagging replica's state in learning decisions from its peers.
// It pulls one bounded answer at a time, so a slow replica burdens nobody.
type catchUp struct {
	due    bool   // ask as soon as there is room
	asking bool   // an answer is awaited
	from   uint64 // the first slot asked for
	behind uint64 // what some peer had decided by the last tick
	turn   int    // moves on when a peer does not answer
	retry  retry
}

// tickCatchUp asks for what peers knew a tick ago and has still not come.
func (r *Replica) tickCatchUp() {
	c := &r.catchUp
	switch {
	case r.decided >= c.behind:
		c.asking = false
	case !c.asking:
		c.due = true
	case c.retry.expired(r.now):
		c.due = true
		c.turn++
	}
	for _, p := range r.peers {
		if r.alive(p) {
			c.behind = max(c.behind, p.decided)
		}
	}
}

func (r *Replica) askCatchUp() {
	c := &r.catchUp
	if !c.due || r.backlogged(2) {
		return
	}
	c.due = false
	var ahead []*peer
	for _, p := range r.peers {
		if r.linked(p) && p.decided > r.decided {
			ahead = append(ahead, p)
		}
	}
	// Of 2α+1 answers, α+1 are sure to agree.
	for i := range min(len(ahead), 2*r.epoch.Corruptions+1) {
		r.send(ahead[(c.turn+i)%len(ahead)].ID, Message{Kind: KindCatchUp, Slot: r.decided + 1})
	}
	if !c.asking {
		c.retry.start(r.now)
	}
	c.asking, c.from = len(ahead) > 0, r.decided+1
}

func (r *Replica) onCatchUp(p *peer, m *Message) {
	load := Load{For: p.ID, From: m.Slot, Slots: catchUpSlots, Bytes: catchUpBytes}
	if r.epoch.Corruptions > 0 {
		load.Slots = window // the peer can weigh claims only within its window
	}
	switch {
	case m.Slot == 0 || p.loading:
	case m.Slot <= r.forgotten:
		p.loading = true
		r.out.Loads = append(r.out.Loads, load)
	default:
		var decisions []Batch
		for n, size := m.Slot, 0; n <= r.decided && len(decisions) < load.Slots && size < load.Bytes; n++ {
			s := r.slots[n]
			b := Batch{Slot: n, Value: s.decision.Value, Data: s.data(s.decision.Value)}
			decisions, size = append(decisions, b), size+len(b.Data)
		}
		r.Loaded(p.ID, decisions)
	}
}

// Loaded passes on the decisions that a [Load] for member id asked for.
func (r *Replica) Loaded(id string, decisions []Batch) {
	p := r.peer(id)
	if p == nil {
		return
	}
	p.loading = false
	for _, d := range decisions {
		r.send(id, Message{Kind: KindDecided, Slot: d.Slot, Value: d.Value, Data: d.Data})
	}
	r.send(id, Message{Kind: KindCaughtUp, Decided: r.decided})
}

// onDecided takes a decision on the word of more peers than can be corrupted.
func (r *Replica) onDecided(p *peer, m *Message) {
	if m.Slot <= r.decided || !r.inWindow(m.Slot) || !genuine(m) {
		return
	}
	s := r.slot(m.Slot)
	if s.claims == nil {
		s.claims = make([]rounds.Option, len(r.epoch.voters))
	}
	claim := rounds.Some(m.Value)
	s.claims[p.seat] = claim
	others := slices.DeleteFunc(slices.Clone(s.claims), func(c rounds.Option) bool { return c == claim })
	if len(s.claims)-len(others) > r.epoch.Corruptions {
		s.add(m.Value, m.Data)
		r.decide(s, m.Value)
	}
}

func (r *Replica) onCaughtUp(p *peer, m *Message) {
	c := &r.catchUp
	p.decided = max(p.decided, m.Decided)
	if c.asking && r.decided >= c.from {
		c.asking, c.due = false, p.decided > r.decided
	}
}
