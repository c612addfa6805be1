// Package balance spreads the coordinators of many groups over their hosts. It does no I/O.
//
// A host's load is the number of groups that it coordinates. Hosts report their loads, and one
// that has two more than another offers it a deal. The other grants half of the true difference
// at most, and the first hands that many groups over.
//
// Invariant: each handover lowers the sum of the squares of the loads, so the hosts come to rest
// and never pass a group back and forth. It holds because a host is in one deal at a time, a
// grant goes by the loads that both have in that deal and not by reports, and the taker waits for
// the deal's end longer than the giver may act on it. Balancing carries no safety.
//
// At rest, no host has a group that it could hand to a voter whose load is lower by two or more.
package balance

import "slices"

// Times are in ticks, of which a host gives one for each failure timeout.
const (
	// AtOnce is the most groups that a host hands over at a time.
	AtOnce = 64
	// HandoverTicks is how long the runtime may try a handover.
	HandoverTicks = 4
	// WarmTicks is how long a link must have been up before groups are handed over it.
	WarmTicks = 10
	// PinTicks is how long a group stays where an operator has put it.
	PinTicks = 1200

	// offerTicks is how long a giver waits for a grant, and grantTicks how long a taker waits for the deal's end.
	offerTicks = 2
	grantTicks = offerTicks + HandoverTicks + 4
	// A host whose load is changing by itself, as while groups open, offers nothing until it
	// has been calm for calmTicks, or restless for restlessTicks.
	calmTicks, restlessTicks = 3, 40
	// reportTicks is how often a load is repeated, in case its report was lost.
	reportTicks = 20
	// failedTicks is how long a group is left alone after its handover has failed.
	failedTicks = 40
)

// Kind is what a Note says beside its sender's load.
type Kind uint8

// The kinds of notes.
const (
	Report Kind = iota
	Offer
	Grant
	Done
)

// Note is what one host tells another.
//
// It is sent by field position: only add fields, at the end.
type Note struct {
	Kind Kind
	Load uint32
	// Closed says that the sender takes no groups.
	Closed bool
	// Deal is the giver's number for it, and Count how many groups are granted.
	Deal  uint64
	Count uint32
}

// Envelope is a note and the host that it is for.
type Envelope struct {
	To   string
	Note Note
}

// Handover asks the runtime to make a host the coordinator of a group, and then to call [Balancer.Ended].
type Handover struct{ Group, To string }

type peer struct {
	id      string
	upAt    uint64
	heard   bool
	load    int
	closed  bool
	told    Note
	toldAt  uint64
	restsTo uint64 // it gets no offer before this tick
}

type deal struct {
	with   string // empty if there is none
	number uint64
	giving bool
	until  uint64
	// moving counts the handovers that have yet to end.
	moving int
}

// Balancer is one host's part. Its work for each tick does not grow with the number of groups.
type Balancer struct {
	now    uint64
	groups groups
	peers  []*peer // those that are up
	closed bool
	deal   deal
	deals  uint64

	// changedAt is when the load last changed outside a deal, and restlessAt when it began to.
	changedAt, restlessAt uint64

	notes     []Envelope
	handovers []Handover
}

// New returns a Balancer whose deals are numbered from a random start.
func New(random uint32) *Balancer { return &Balancer{deals: uint64(random) << 31, groups: newGroups()} }

// Lead says that this host coordinates a group, and which other voters are ready to. It keeps takers.
func (b *Balancer) Lead(group string, takers []string) {
	if b.groups.lead(group, takers) {
		b.changed()
	}
}

// Follow says that this host does not coordinate a group.
func (b *Balancer) Follow(group string) {
	if b.groups.follow(group) {
		b.changed()
	}
}

func (b *Balancer) changed() {
	if b.deal.with != "" {
		return
	}
	if b.now >= b.changedAt+calmTicks {
		b.restlessAt = b.now
	}
	b.changedAt = b.now
}

// Pin keeps this host from handing a group over for PinTicks.
func (b *Balancer) Pin(group string) { b.groups.hold(group, b.now+PinTicks) }

// Close says whether this host refuses to take groups.
func (b *Balancer) Close(closed bool) { b.closed = closed }

// Link says that a host has come up or gone down.
func (b *Balancer) Link(host string, up bool) {
	b.peers = slices.DeleteFunc(b.peers, func(p *peer) bool { return p.id == host })
	if up {
		b.peers = append(b.peers, &peer{id: host, upAt: b.now})
	}
}

func (b *Balancer) peer(id string) *peer {
	if i := slices.IndexFunc(b.peers, func(p *peer) bool { return p.id == id }); i >= 0 {
		return b.peers[i]
	}
	return nil
}

func (b *Balancer) warm(p *peer) bool { return b.now >= p.upAt+WarmTicks }

func (b *Balancer) own() Note { return Note{Load: uint32(b.groups.load()), Closed: b.closed} }

func (b *Balancer) tell(p *peer, kind Kind, deal uint64, count int) {
	n := b.own()
	p.told, p.toldAt = n, b.now
	n.Kind, n.Deal, n.Count = kind, deal, uint32(count)
	b.notes = append(b.notes, Envelope{p.id, n})
}

// Tick lets time pass.
func (b *Balancer) Tick() {
	b.now++
	b.groups.release(b.now)
	if d := &b.deal; d.with != "" && d.moving == 0 && b.now >= d.until {
		b.finish()
	}
	b.offer()
	for _, p := range b.peers {
		if p.told != b.own() || p.toldAt <= p.upAt || b.now >= p.toldAt+reportTicks {
			b.tell(p, Report, 0, 0)
		}
	}
}

// offer begins a deal with the host that has the least load, of those that could take a group.
func (b *Balancer) offer() {
	if b.deal.with != "" || (b.now < b.changedAt+calmTicks && b.now < b.restlessAt+restlessTicks) {
		return
	}
	var best *peer
	for _, p := range b.peers {
		willing := p.heard && !p.closed && b.warm(p) && b.now >= p.restsTo
		if willing && p.load+2 <= b.groups.load() && b.groups.movable(p.id) && (best == nil || p.load < best.load) {
			best = p
		}
	}
	if best != nil {
		b.deals++
		b.deal = deal{with: best.id, number: b.deals, giving: true, until: b.now + offerTicks}
		b.tell(best, Offer, b.deals, 0)
	}
}

// finish ends the deal. A giver that has had no grant turns to other hosts for a while. The
// pause differs from one deal to the next, so that hosts which are in each other's way part.
func (b *Balancer) finish() {
	d := b.deal
	b.deal = deal{}
	if p := b.peer(d.with); p != nil && d.giving {
		if d.until != 0 {
			p.restsTo = b.now + 1 + d.number*0x9e3779b97f4a7c15>>62
		}
		b.tell(p, Done, d.number, 0)
	}
}

// Receive takes a note from another host.
func (b *Balancer) Receive(from string, n Note) {
	p := b.peer(from)
	if p == nil {
		return
	}
	p.heard, p.load, p.closed = true, int(n.Load), n.Closed
	d := &b.deal
	current := d.with == from && d.number == n.Deal
	switch {
	case n.Kind == Offer && !current:
		count := min((p.load-b.groups.load())/2, AtOnce)
		if count <= 0 || d.with != "" || b.closed || !b.warm(p) {
			count = 0
		} else {
			*d = deal{with: from, number: n.Deal, until: b.now + grantTicks}
		}
		b.tell(p, Grant, n.Deal, count)
	case n.Kind == Grant && current && d.giving && d.moving == 0:
		// This host's load may have fallen since its offer.
		for _, group := range b.groups.pick(from, min(int(n.Count), AtOnce, (b.groups.load()-p.load)/2)) {
			b.handovers = append(b.handovers, Handover{group, from})
			d.moving, d.until = d.moving+1, 0
		}
		if d.moving == 0 {
			b.finish()
		}
	case n.Kind == Done && current && !d.giving:
		b.finish()
	}
}

// Ended reports the end of a Handover. Lead and Follow must have told its outcome before.
func (b *Balancer) Ended(h Handover) {
	if b.groups.leads(h.Group) {
		b.groups.hold(h.Group, b.now+failedTicks)
	} else if p := b.peer(h.To); p != nil {
		p.load++
	}
	if b.deal.moving--; b.deal.moving == 0 {
		b.finish()
		b.offer()
	}
}

// Flush returns what the runtime is to do.
func (b *Balancer) Flush() ([]Envelope, []Handover) {
	notes, handovers := b.notes, b.handovers
	b.notes, b.handovers = nil, nil
	return notes, handovers
}
