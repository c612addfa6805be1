package log

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// catchUp is a lagging replica's state in learning decisions from its peers.
// It pulls one bounded answer at a time, so a slow replica burdens nobody.
type catchUp struct {
	due      bool   // ask as soon as there is room
	asking   bool   // an answer is awaited
	useful   bool   // it has brought something new
	from     uint64 // the first slot asked for
	behind   uint64 // what some peer had decided by the last tick
	seen     uint64 // what this replica had
	turn     int    // moves on when a peer does not answer
	source   *peer  // who was asked for the batches
	answered bool   // the source has sent all
	patience patience

	recent [keptUpTicks]uint64 // the most that anybody had decided, at the last ticks
}

// prompt has it ask now, unless an answer is on its way.
func (c *catchUp) prompt() { c.due = c.due || !c.asking }

// lately returns a slot that a replica which keeps up has applied by now.
func (c *catchUp) lately() uint64 { return slices.Min(c.recent[:]) }

// tickCatchUp asks for what peers knew a tick ago, once it has stopped coming.
// Heartbeats overtake bulk data, so being behind does not mean that any is lost.
func (r *Replica) tickCatchUp() {
	c := &r.catchUp
	ahead := c.behind
	for _, p := range r.peers {
		if r.alive(p) {
			ahead = max(ahead, p.decided)
		}
	}
	switch {
	case r.decided > c.seen || r.decided >= c.behind:
		if c.seen < c.behind {
			c.patience.served(r.now - 1)
		}
		c.seen, c.asking = r.decided, c.asking && r.decided < ahead
		if c.patience.begin(r.now, 1); c.asking {
			c.patience.begin(r.now, answerTicks)
		}
	case r.overdue(&c.patience, r.supplier()):
		if c.due = true; c.asking {
			c.turn++
		}
	}
	c.behind = ahead
	known := max(c.behind, r.decided)
	for i := range c.recent {
		// After a start there is no past to be lenient about.
		if c.recent[i] == 0 || uint64(i) == r.now%keptUpTicks {
			c.recent[i] = known
		}
	}
}

// supplier returns the peer from which the next decision should be coming, or nil.
func (r *Replica) supplier() *peer {
	if r.catchUp.asking {
		return r.catchUp.source
	}
	return r.followed()
}

func (r *Replica) askCatchUp() {
	c := &r.catchUp
	if !c.due || r.backlogged(2) || r.transfer.active() {
		return
	}
	c.due = false
	var ahead []*peer
	// Voters that have a quorum need nobody else's word, which may be a forked copy's.
	votersOnly := r.epoch.seated && r.spareIn(r.epoch) >= 0 && !r.ending() && r.epoch.Epoch == r.identity.Latest.Epoch
	for _, p := range r.peers {
		if r.linked(p) && p.decided > r.decided && (p.seated || !votersOnly) {
			ahead = append(ahead, p)
		}
	}
	// The log is cheaper than a snapshot, if enough peers still have it.
	alpha := r.corruptions()
	if whole := slices.DeleteFunc(slices.Clone(ahead), func(p *peer) bool { return p.beat.Compacted > r.decided }); len(whole) > alpha {
		ahead = whole
	} else {
		// After the latest snapshot, all of them have the log.
		slices.SortStableFunc(ahead, func(a, b *peer) int { return cmp.Compare(b.beat.Compacted, a.beat.Compacted) })
	}
	// A spoke hears only the hub, and has to try its luck with the others.
	if len(ahead) > 0 && len(ahead) <= alpha {
		for _, p := range r.peers {
			if r.hub(p) != nil {
				ahead = append(ahead, p)
			}
		}
	}
	// Of 2α+1 answers, α+1 are sure to agree. Only one need carry the batches.
	ask := Message{Kind: KindCatchUp, Slot: r.decided + 1}
	if r.rebuilding() {
		ask.Ticket = 1
	}
	for i := range min(len(ahead), 2*alpha+1) {
		p := ahead[(c.turn+i)%len(ahead)]
		if i == 0 {
			c.source = p
		}
		r.send(p, ask)
		ask.Round = 1
	}
	if !c.asking {
		c.patience.begin(r.now, answerTicks)
	}
	c.asking, c.useful, c.answered, c.from = len(ahead) > 0, false, false, r.decided+1
}

// corruptions returns how many false claims of a decision to reckon with. A
// cluster that has moved on to a smaller α may no longer have the witnesses
// that the larger one calls for.
func (r *Replica) corruptions() int { return min(r.epoch.Corruptions, r.roster.latest.Corruptions) }

func (r *Replica) onCatchUp(p *peer, m *Message) {
	load := Load{For: p.Member, From: m.Slot, Slots: catchUpSlots, Bytes: catchUpBytes}
	if r.roster.latest.Corruptions > 0 {
		load.Slots = window // the peer can weigh claims only within its window
	}
	switch p.witnessing = m.Round == 1; {
	case m.Slot == 0 || p.loading:
	case p.witnessing && (m.Ticket == 1 || m.Slot <= r.compaction.done): // another is asked for the snapshot
	case m.Ticket == 1 && r.snapshots.current.Slot == 0:
		r.snapshots.wanted = max(r.snapshots.wanted, r.decided) // it is offered when the peer asks again
	case m.Ticket == 1, m.Slot <= r.compaction.done:
		r.offer(p, m.Slot)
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
		r.answerCatchUp(p, decisions)
	}
}

// Loaded passes on the decisions that a [Load] asked for. Damaged says that the
// one after them cannot be read. A snapshot then takes its place, so it is never
// passed over as if it were not there.
func (r *Replica) Loaded(l Load, decisions []Batch, damaged bool) {
	if l.For == r.identity.Self {
		r.onOwnDecisions(l.From, decisions)
		return
	}
	if slot := l.From + uint64(len(decisions)); damaged && slot > r.compaction.damaged {
		r.compaction.damaged = slot
		r.counts.Repairs++
	}
	if p := r.peer(l.For); p != nil {
		p.loading = false
		r.answerCatchUp(p, decisions)
	}
}

func (r *Replica) answerCatchUp(p *peer, decisions []Batch) {
	for _, d := range decisions {
		r.tellDecision(p, d, p.witnessing)
	}
	r.send(p, Message{Kind: KindCaughtUp, Decided: r.decided})
}

// tellDecision sends a decision, or as a witness only its value.
func (r *Replica) tellDecision(p *peer, d Batch, witness bool) {
	m := Message{Kind: KindDecided, Slot: d.Slot, Value: d.Value, Data: d.Data}
	if witness {
		m.Round, m.Data = 1, nil
	}
	r.send(p, m)
	p.streamed = d.Slot
}

// tellNonVoters passes a fresh decision to the members that see no rounds.
func (r *Replica) tellNonVoters(d Batch) {
	if r.lead == nil && (r.corruptions() == 0 || !r.epoch.seated) {
		return
	}
	for _, p := range r.peers {
		// One that is still catching up would drop the decision, and fetch it again.
		usable := d.Slot <= max(p.decided, p.streamed)+window && p.beat.Fetching == 0
		if !p.seated && r.linked(p) && p.decided < d.Slot && d.Slot-p.decided < maxBacklog && usable {
			r.tellDecision(p, d, r.lead == nil && p.record.Exact)
		}
	}
}

// claim is a peer's word for a slot's decision.
type claim struct {
	from  Member
	value rounds.Value
}

// onDecided takes a decision on the word of more peers than can be corrupted.
func (r *Replica) onDecided(p *peer, m *Message) {
	// A peer of an earlier release takes no snapshot on request, so its log has to do.
	if m.Slot <= r.decided || !r.inWindow(m.Slot) || (r.rebuilding() && m.Seal != 0) || (m.Round != 1 && !genuine(m)) {
		return
	}
	s := r.slot(m.Slot)
	r.catchUp.useful = true
	s.claims = slices.DeleteFunc(s.claims, func(c claim) bool { return c.from == p.Member })
	s.claims = append(s.claims, claim{p.Member, m.Value})
	witnesses := 0
	for _, c := range s.claims {
		if c.value == m.Value {
			witnesses++
		}
	}
	if m.Round != 1 {
		s.add(m.Value, m.Data)
	}
	if witnesses > r.corruptions() && (m.Value == rounds.Value{} || s.batch(m.Value) != nil) {
		r.decide(s, m.Value)
	}
}

func (r *Replica) onCaughtUp(p *peer, m *Message) {
	c := &r.catchUp
	p.decided = max(p.decided, m.Decided)
	if c.answered = c.answered || p == c.source; c.asking && c.answered && r.decided >= c.from {
		c.asking, c.due = false, c.useful && p.decided > r.decided
	}
}
