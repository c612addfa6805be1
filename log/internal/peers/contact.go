package peers

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/audit"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// A peer's contact is what a replica stores of it: its address, and which of its
// starts the replica listens to.

// offer is an address that a start gave when it connected. It is taken up only once
// that start is listened to, or the messages for a member could go to a copy of its directory.
type offer struct {
	addr    string
	session uint64 // zero until the start's first message has come
}

func (t *Table) newPeer(m members.Member, contacts []wire.Contact) *Peer {
	p := &Peer{table: t, member: m, direct: hearing{at: t.now}, closed: t.Absent(m.ID)}
	p.Doubt()
	for _, c := range contacts {
		if c.Member == m {
			p.addr, p.knows, p.protocol = c.Addr, c.Knows, c.Protocol
			p.Meta = Meta{c.MetaSession, c.Meta}
			p.record = standing.Record{Holder: wire.StartOf(c.Life), Vote: c.Vote, Exact: c.Exact}
		}
	}
	s := t.strangers[m]
	p.addr, p.protocol = cmp.Or(s.addr, p.addr), cmp.Or(s.protocol, p.protocol)
	return p
}

// Contacts returns what is to be stored of the peers.
func (t *Table) Contacts() []wire.Contact {
	contacts := make([]wire.Contact, len(t.all))
	for i, p := range t.all {
		holder := p.record.Holder
		contacts[i] = wire.Contact{
			Member: p.member, Addr: p.addr, Life: wire.Life{Session: holder.Session, Nonce: holder.Nonce, Writes: holder.Writes},
			Vote: p.record.Vote, Exact: p.record.Exact, Knows: p.knows, Protocol: p.protocol,
			MetaSession: p.Meta.Session, Meta: p.Meta.Data,
		}
	}
	return contacts
}

// Locate notes the address that a node has given for itself.
func (t *Table) Locate(m members.Member, addr string) {
	if p := t.Find(m); p != nil {
		p.offered = offer{addr: addr}
		return
	}
	t.meet(m, stranger{addr, t.strangers[m].protocol})
}

// Greeted notes a greeting from a founder that is no peer yet. Its release is then known even
// if it fails before its first heartbeat.
func (t *Table) Greeted(from members.Member, m *wire.Message) {
	t.meet(from, stranger{t.strangers[from].addr, wire.ProtocolOf(m)})
}

// stranger is what a node has said of itself before it became a peer.
type stranger struct {
	addr     string
	protocol uint16
}

func (t *Table) meet(m members.Member, s stranger) {
	if t.strangers == nil || len(t.strangers) >= 2*members.MaxMembers {
		t.strangers = map[members.Member]stranger{}
	}
	t.strangers[m] = s
}

// Protocol returns the latest version that the peer knew when it was last heard, or zero if it never was.
func (p *Peer) Protocol() uint16 { return p.protocol }

// Addr returns where the peer was last known to be, or nothing.
func (p *Peer) Addr() string { return p.addr }

// Move gives the peer an address, and reports whether that is news to be stored.
func (p *Peer) Move(addr string) bool {
	if addr == "" || addr == p.addr {
		return false
	}
	p.addr, p.table.out.Changed = addr, true
	return true
}

// Holder returns the session of the peer's start that this replica listens to.
func (p *Peer) Holder() uint64 { return p.record.Holder.Session }

// Modern reports whether the peer is known to run a release after the first. The first
// release sends no seals or echoes, counts no arrivals, and tells of no routes.
func (p *Peer) Modern() bool { return p.record.Exact }

// Knows returns the latest start of this replica's that the peer has listened to.
func (p *Peer) Knows() standing.Acquaintance { return p.knows }

// ListensToCopy reports whether the peer listens to a start of this replica's member
// that never ran on this directory.
func (p *Peer) ListensToCopy() bool {
	return p.prefers != 0 && !p.table.past.Names(p.prefers) && !p.listens
}

// Attribute ties an address that has just been offered to the start that sent m. Call
// it for every message from the peer, even one that is then refused.
func (p *Peer) Attribute(m *wire.Message) {
	if o := &p.offered; o.addr != "" && o.session == 0 && m.Detour == nil {
		o.session = m.Life.Session
	}
}

// Judge says which of the peer's starts sent m. News says that the peer's contact has
// changed, and moved that its address or its release has.
func (p *Peer) Judge(m *wire.Message) (j standing.Judgement, news, moved bool) {
	session := m.Life.Session
	// A start that answers a probe for the holder has taken over the holder's address.
	if m.Kind == wire.KindProbeReply && m.Session == p.table.session && m.Slot == p.Holder() && session != p.Holder() {
		p.direct.heard, p.far = false, hearing{}
	}
	j, news = p.record.Judge(wire.VoiceOf(m), p.Alive(), m.Past != nil && p.vouchedFor(session))
	if j == standing.Successor {
		p.decided, p.stable, p.listens = 0, 0, false
		p.Feed.Sent, p.Audit = 0, audit.Comparison{}
		p.exchange.restart()
	}
	if j != standing.Same && j != standing.Successor {
		return j, news, false
	}
	p.introduced = p.record.Exact || (p.introduced && j == standing.Same)
	if p.offered.addr != "" && p.offered.session == session {
		moved = p.Move(p.offered.addr)
		p.offered = offer{}
	}
	// An earlier release strips the version from what it passes on.
	if v := wire.ProtocolOf(m); v != p.protocol && (m.Detour == nil || m.Protocol != 0 || j == standing.Successor) {
		p.protocol, moved = v, true
	}
	return j, news, moved
}

// vouchedFor reports whether so many voters listen to a start of p that every quorum
// has one of them, or this replica. Had another start of p helped to decide
// something, one of them would have seen its vote, and would refuse this one.
func (p *Peer) vouchedFor(session uint64) bool {
	e := p.table.epoch
	listens := func(h route.Hop) bool { return h.To == uint64(p.member.Incarnation) && h.Session == session }
	witnesses := e.Own().Len()
	for _, other := range p.table.all {
		if other != p && other.Voting() && slices.ContainsFunc(other.reaches, listens) {
			witnesses++
		}
	}
	return !p.seated || witnesses > e.Crashes || len(e.Voters) == 1
}
