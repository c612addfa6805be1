// Package rivals judges the nodes that claim to be a replica's peers. Two can claim one
// ID: a copy of a directory beside its original, or an empty directory beside the
// member that it would replace. Package standing has the rules, and package identity
// what a replica does when it is the one judged.
//
// Invariant: a message counts only if it is from the one start that speaks for its
// member, and a node is turned away for good only once it is proved to have run beside
// that start. The first keeps a copy from voting against what its original promised.
// The second keeps a member that has merely restarted from being taken for a copy.
package rivals

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// muteTicks is how long a node that has not been heard keeps its ID against a rival.
const muteTicks = timing.SuspectTicks / 2

// Identity is the replica's stored record, which has the contacts that a ruling can change.
type Identity interface {
	Running() bool
	Latest() members.Configuration
	NoteContacts()
	StoreContacts()
}

// Judge rules on rivals. What it remembers of each member is in peers.Peer.Rivals.
type Judge struct {
	peers    *peers.Table
	identity Identity
}

// New returns a Judge.
func New(table *peers.Table, id Identity) *Judge { return &Judge{peers: table, identity: id} }

// Ruling says what to do with a message.
type Ruling uint8

const (
	// Heed means that it is from the start that speaks for its member.
	Heed Ruling = iota
	// Ignore means that it is not.
	Ignore
	// Refuse means that it is from a start which lacks votes, and should be told so.
	Refuse
	// RefuseIfQuorum means that it is from a start which may lack votes, as another
	// directory has run in its place. If that one never voted, this one is intact. So it
	// should be told to give up its votes only if the cluster has a quorum to readmit it.
	RefuseIfQuorum
)

// Rule judges a message that claims to be from p.
func (j *Judge) Rule(p *peers.Peer, m *wire.Message) Ruling {
	now, name, session := j.peers.Now(), uint64(p.Member().Incarnation), m.Life.Session
	p.Attribute(m)
	// Only heartbeats get an answer. Two starts that refuse each other would
	// otherwise answer each other's answers for ever.
	answer := m.Beat != nil
	if _, proved := p.Rivals.RanBeside(name, session); proved && p.Alive() {
		if answer {
			j.turnAway(p, p.Member(), session)
		}
		return Ignore
	}
	judgement, news, moved := p.Judge(m)
	if moved {
		j.identity.StoreContacts()
	} else if news {
		j.identity.NoteContacts()
	}
	switch judgement {
	case standing.Successor:
		p.Rivals.Forget(name, session)
		return Heed
	case standing.Same:
		return Heed
	case standing.Rival:
		if answer && session != p.Holder() {
			j.probe(p, p.Member(), session)
		}
	case standing.Doubtful:
		if p.Rivals.Refused(now); p.Rivals.Doubted(now, session) >= timing.SuspectTicks && answer {
			return RefuseIfQuorum
		}
	case standing.Outdated:
		if p.Rivals.Refused(now); answer {
			return Refuse
		}
	}
	return Ignore
}

// probe asks the holder of an ID whether it still runs, now that a rival has appeared.
func (j *Judge) probe(holder *peers.Peer, rival members.Member, session uint64) {
	holder.Doubt()
	if ticket := holder.Rivals.Appear(j.peers.Now(), uint64(rival.Incarnation), session); ticket != 0 {
		holder.Send(wire.Message{Kind: wire.KindProbe, Session: j.peers.Session(), Ticket: ticket, Slot: holder.Holder()})
	}
}

// OnProbe answers a peer that asks whether a start of this member still runs.
func (j *Judge) OnProbe(p *peers.Peer, m *wire.Message) {
	p.Send(wire.Message{Kind: wire.KindProbeReply, Session: m.Session, Ticket: m.Ticket, Slot: m.Slot, Past: j.peers.Past()})
	if m.Slot != j.peers.Session() {
		j.peers.BeatSoon() // the peer has yet to hear of this start
	}
}

// OnProbeReply takes the answer to this start's probe, if it is from the start that was asked.
func (j *Judge) OnProbeReply(p *peers.Peer, m *wire.Message) {
	if m.Session == j.peers.Session() && m.Slot == m.Life.Session {
		p.Rivals.Answered(m.Ticket, m.Life.Session)
	}
}

// turnAway reports whether a start has run beside the holder of its ID, and if so tells it.
func (j *Judge) turnAway(holder *peers.Peer, rival members.Member, session uint64) bool {
	beside, proved := holder.Rivals.RanBeside(uint64(rival.Incarnation), session)
	if proved {
		j.peers.Tell(rival, wire.Message{
			Kind: wire.KindRejected, Session: session, Ticket: beside, Slot: uint64(holder.Member().Incarnation), Past: j.peers.Past(),
		})
	}
	return proved
}

// rightful returns the peer that an ID belongs to, or nil. While a replacement
// takes over, that is the old directory, whose vote may be needed to end its epoch.
func (j *Judge) rightful(id string) *peers.Peer {
	e := j.peers.Epoch()
	if e == nil {
		return nil
	}
	if place := e.PlaceOf(id); place.Role != 0 {
		return j.peers.Find(place.Member)
	}
	return j.peers.Find(members.PlaceOf(j.identity.Latest(), id).Member)
}

// Challenged reports whether a directory that is no member must be ignored, because
// the member whose ID it has seems to be running.
func (j *Judge) Challenged(stranger members.Member, session uint64) bool {
	p := j.rightful(stranger.ID)
	switch {
	case p == nil || p.Member() == stranger || !members.Has(j.identity.Latest(), p.Member()):
		return false
	case j.turnAway(p, stranger, session):
		return true
	case p.Alive():
		j.probe(p, stranger, session)
		return true
	}
	return false
}

// Contest says what to do with a rival for an ID that a connected node holds.
func (j *Judge) Contest(holder, rival wire.Claim) wire.Verdict {
	p := j.rightful(rival.Member.ID)
	if p == nil || !j.identity.Running() {
		return wire.Defer
	}
	member := p.Member()
	speaks := func(c wire.Claim) bool { return c.Member == member && c.Session == p.Holder() }
	_, proved := p.Rivals.RanBeside(uint64(rival.Member.Incarnation), rival.Session)
	switch {
	case proved && (rival.Member != member || speaks(holder)):
		return wire.Reject
	case speaks(rival), rival.Member == member && holder.Member != member:
		return wire.Prefer
	case speaks(holder) && members.Has(j.identity.Latest(), member):
		j.probe(p, rival.Member, rival.Session)
	case rival.Member == member && !speaks(holder) && p.Rivals.Mute(j.peers.Now(), holder.Session, muteTicks):
		// A start that has moved keeps quiet at first, and must not keep out the original.
		return wire.Prefer
	}
	return wire.Defer
}
