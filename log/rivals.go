package log

import (
	"slices"

	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
)

// This is how a replica judges the nodes that claim to be its peers. Package
// standing has the rules, and fate.go what a replica does when it is the one judged.

func (r *Replica) life() Life {
	d := &r.disk
	return Life{Session: r.identity.Session, Nonce: uint64(r.cfg.Incarnation), Began: d.began, Writes: d.began + d.synced, Voted: d.voted}
}

func (l Life) start() standing.Start {
	return standing.Start{Session: l.Session, Nonce: l.Nonce, Writes: l.Writes}
}

func (m *Message) voice() standing.Voice {
	return standing.Voice{Start: m.Life.start(), Began: m.Life.Began, Voted: m.Life.Voted, Counted: m.Seal == 0, Past: m.Past}
}

// credible reports whether m is from the start that speaks for p. Nothing that
// another says may count: it could vote against what the member has promised.
func (r *Replica) credible(p *peer, m *Message) bool {
	l := m.Life
	if o := &p.offered; o.addr != "" && o.session == 0 && m.Detour == nil {
		o.session = l.Session
	}
	// Only heartbeats get an answer. Two starts that refuse each other would
	// otherwise answer each other's answers for ever.
	answer := m.Beat != nil
	if _, proved := p.rivals.RanBeside(uint64(p.Incarnation), l.Session); proved && r.alive(p) {
		if answer {
			r.turnAway(p, p.Member, l.Session)
		}
		return false
	}
	// A start that gets the holder's mail has taken over its address.
	if held := p.record.Holder.Session; m.Kind == KindProbeReply && m.Session == r.identity.Session && m.Slot == held && l.Session != held {
		p.direct.heard, p.far = false, hearing{}
	}
	judgement, news := p.record.Judge(m.voice(), r.alive(p), m.Past != nil && r.vouchedFor(p, l.Session))
	r.roster.unstored = r.roster.unstored || news
	switch judgement {
	case standing.Successor:
		p.rivals.Forget(uint64(p.Incarnation), l.Session)
		p.decided, p.stable, p.streamed, p.audit, p.listens = 0, 0, 0, comparison{}, false
		fallthrough
	case standing.Same:
		if p.offered.addr != "" && p.offered.session == l.Session {
			r.move(p, p.offered.addr)
			p.offered = offer{}
		}
		return true
	case standing.Rival:
		if answer && l.Session != p.record.Holder.Session {
			r.probe(p, p.Member, l.Session)
		}
	case standing.Doubtful:
		// It may be the original, back after a copy that cast no vote. It is told to
		// give up its votes only if the cluster can readmit it.
		if p.doubted != l.Session {
			p.doubted, p.doubtedAt = l.Session, r.now
		}
		answer = answer && r.now-p.doubtedAt >= SuspectTicks && r.spareIn(r.epoch) >= 0
		fallthrough
	case standing.Outdated:
		if p.outdatedAt = r.now + 1; answer {
			r.send(p, Message{Kind: KindRoster, Roster: r.news(p.Member), Past: &r.past}) // it may not know this replica yet
			r.send(p, Message{Kind: KindRolledBack, Session: l.Session, Past: &r.past})
		}
	}
	return false
}

// vouchedFor reports whether so many voters listen to a start of p that every quorum
// has one of them, or this replica. Had another start of p helped to decide
// something, one of them would have seen its vote, and would refuse this one.
func (r *Replica) vouchedFor(p *peer, session uint64) bool {
	listens := func(h route.Hop) bool { return h.To == uint64(p.Incarnation) && h.Session == session }
	witnesses := r.epoch.own().Len()
	for _, other := range r.peers {
		if other != p && r.voting(other) && slices.ContainsFunc(other.reaches, listens) {
			witnesses++
		}
	}
	return !p.seated || witnesses > r.epoch.Crashes || len(r.epoch.voters) == 1
}

// probe asks the holder of an ID whether it still runs, now that a rival has appeared.
func (r *Replica) probe(holder *peer, rival Member, session uint64) {
	if ticket := holder.rivals.Appear(r.now, uint64(rival.Incarnation), session); ticket != 0 {
		r.send(holder, Message{Kind: KindProbe, Session: r.identity.Session, Ticket: ticket, Slot: holder.record.Holder.Session})
	}
}

// onProbe stays silent while the replica shuts down: the rival is then its successor.
func (r *Replica) onProbe(p *peer, m *Message) {
	if !r.election.leaving {
		r.send(p, Message{Kind: KindProbeReply, Session: m.Session, Ticket: m.Ticket, Slot: m.Slot, Past: &r.past})
		r.election.beatSoon = r.election.beatSoon || m.Slot != r.identity.Session
	}
}

// turnAway reports whether a start has run beside the holder of its ID, and if so tells it.
func (r *Replica) turnAway(holder *peer, rival Member, session uint64) bool {
	beside, proved := holder.rivals.RanBeside(uint64(rival.Incarnation), session)
	if proved {
		r.tell(rival, Message{Kind: KindRejected, Session: session, Ticket: beside, Slot: uint64(holder.Incarnation), Past: &r.past})
	}
	return proved
}

// rightful returns the peer that an ID belongs to, or nil. While a replacement
// takes over, that is the old directory, whose vote may be needed to end its epoch.
func (r *Replica) rightful(id string) *peer {
	if r.epoch == nil {
		return nil
	}
	if place := r.epoch.place(id); place.Role != 0 {
		return r.peer(place.Member)
	}
	return r.peer(r.identity.Latest.place(id).Member)
}

// challenged reports whether a directory that is no peer must be ignored, because
// the member whose ID it has seems to be running.
func (r *Replica) challenged(stranger Member, session uint64) bool {
	p := r.rightful(stranger.ID)
	switch {
	case p == nil || p.Member == stranger || !r.identity.Latest.has(p.Member):
		return false
	case r.turnAway(p, stranger, session):
		return true
	case r.alive(p):
		r.probe(p, stranger, session)
		return true
	}
	return false
}

// Contest is for a transport that connects to one node for each ID. It says what
// to do with a rival for an ID that a connected node holds.
func (r *Replica) Contest(holder, rival Claim) Verdict {
	p := r.rightful(rival.Member.ID)
	if p == nil || !r.running() {
		return Defer
	}
	speaks := func(c Claim) bool { return c.Member == p.Member && c.Session == p.record.Holder.Session }
	_, proved := p.rivals.RanBeside(uint64(rival.Member.Incarnation), rival.Session)
	switch {
	case proved && (rival.Member != p.Member || speaks(holder)):
		return Reject
	case speaks(rival), rival.Member == p.Member && holder.Member != p.Member:
		return Prefer
	case speaks(holder) && r.identity.Latest.has(p.Member):
		r.probe(p, rival.Member, rival.Session)
	case rival.Member == p.Member && !speaks(holder):
		// A start that has moved keeps quiet at first, and must not keep out the original.
		if p.mute != holder.Session {
			p.mute, p.muteAt = holder.Session, r.now
		}
		if r.now-p.muteAt >= muteTicks {
			p.mute = 0
			return Prefer
		}
	}
	return Defer
}

// Claim returns what this replica says of itself when it connects.
func (r *Replica) Claim() Claim {
	id := &r.identity
	c := Claim{Member: id.Self, Session: id.Session}
	founders := sealer(1)
	switch {
	case id.Formed:
		for _, m := range id.Founding.Founders {
			founders.text(m.ID)
		}
		c.Cluster, c.Founders = r.cluster(), uint64(founders)
	case r.forming.founding:
		founders.text(r.forming.ids...)
		c.Founders = uint64(founders)
	}
	return c
}

// cluster returns the ID of the cluster that this replica has formed or met.
func (r *Replica) cluster() ClusterID {
	if r.roster.cluster.IsZero() {
		r.roster.cluster = r.identity.Founding.cluster()
	}
	return r.roster.cluster
}
