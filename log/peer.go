package log

import (
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/rounds"
)

// peer is what this replica knows of another member, or of a directory that
// applies to replace one.
type peer struct {
	Member
	addr    string
	offered offer
	seat    rounds.Process // in this replica's epoch
	seated  bool

	record  standing.Record
	rivals  standing.Rivals
	knows   standing.Acquaintance
	listens bool   // its last heartbeat said that it listens to this start
	prefers uint64 // the session that it named there
	// outdatedAt is when a start of it was last refused for lacking votes, plus one.
	outdatedAt uint64
	// doubted is the session that was last found doubtful, since tick doubtedAt.
	doubted, doubtedAt uint64
	// mute is the session that holds its connection unheard, since tick muteAt.
	mute, muteAt uint64
	pace         standing.Pace

	beat        Beat   // its latest
	epoch       uint64 // that the beat was sent in
	direct, far hearing
	closed      bool   // its connection closed after the last direct heartbeat
	told        bool   // this replica's last direct heartbeat said that the link works
	decided     uint64 // the most that it has said it has decided
	stable      uint64 // the same, for decisions on its disk
	streamed    uint64 // the last decision that was sent to it
	witnessing  bool   // it last asked for decisions without their batches
	loading     bool   // a Load for it is under way

	reaches  []route.Hop // what it last said that it reaches
	via      *peer       // the neighbour that leads to it, if it is none itself
	arrivals uint64      // counts what has come from it on the bulk lane
	lane     lane.Watch
	echo     lane.Echo

	algorithms []string // of its user's own making
	audit      comparison
}

// offer is an address that counts once the start which gave it does. That is the
// start whose message comes next.
type offer struct {
	addr    string
	session uint64
}

// hearing is how a peer's heartbeats arrive: directly, or through other members.
type hearing struct {
	heard  bool
	mutual bool   // the last one said that this replica's arrive too
	at     uint64 // the tick of the last one, or when it became a peer
}

func (h *hearing) fresh(now uint64) bool { return h.heard && now-h.at <= SuspectTicks }

// listPeers makes a peer of everybody with whom this replica has to do: the
// members of its epoch, of those that are to come, for a while of the last, and
// the directories that apply to replace one.
func (r *Replica) listPeers() {
	var peers []*peer
	add := func(m Member) {
		if m.ID == r.cfg.ID || slices.ContainsFunc(peers, func(p *peer) bool { return p.Member == m }) {
			return
		}
		p := r.peer(m)
		if p == nil {
			p = r.newPeer(m)
		}
		p.seat, p.seated = r.epoch.seatOf(m)
		peers = append(peers, p)
	}
	for _, c := range []*Configuration{&r.roster.former, &r.epoch.Configuration, &r.ledger.Latest, &r.identity.Latest} {
		for _, place := range c.Places {
			add(place.Member)
		}
	}
	for _, a := range r.joining.applicants {
		add(a.Member)
	}
	slices.SortStableFunc(peers, func(a, b *peer) int { return strings.Compare(a.ID, b.ID) })
	r.peers, r.out.Changed = peers, true
	r.findRoutes()
}

func (r *Replica) newPeer(m Member) *peer {
	p := &peer{Member: m, direct: hearing{at: r.now}}
	for _, c := range r.identity.Contacts {
		if c.Member == m {
			p.addr, p.knows = c.Addr, c.Knows
			p.record = standing.Record{Holder: c.Life.start(), Vote: c.Vote, Exact: c.Exact}
		}
	}
	if addr, known := r.roster.strangers[m]; known {
		p.addr = addr
	}
	return p
}

func (p *peer) contact() Contact {
	holder := p.record.Holder
	return Contact{
		Member: p.Member, Addr: p.addr, Life: Life{Session: holder.Session, Nonce: holder.Nonce, Writes: holder.Writes},
		Vote: p.record.Vote, Exact: p.record.Exact, Knows: p.knows,
	}
}

func (r *Replica) peer(m Member) *peer {
	for _, p := range r.peers {
		if p.Member == m {
			return p
		}
	}
	return nil
}

func (r *Replica) peerAt(seat rounds.Process) *peer {
	for _, p := range r.peers {
		if p.seat == seat {
			return p
		}
	}
	return nil
}

// suspected reports whether p seems to have failed. After a start, a peer that
// has not been heard yet is neither suspected nor alive.
func (r *Replica) suspected(p *peer) bool { return r.cutOff(p) && !p.far.fresh(r.now) }

// cutOff reports whether p's direct heartbeats have stopped.
func (r *Replica) cutOff(p *peer) bool { return p.closed || r.now-p.direct.at > SuspectTicks }

func (r *Replica) alive(p *peer) bool { return p.direct.fresh(r.now) || p.far.fresh(r.now) }

// near reports whether p is a neighbour: the link between the two works, both ways.
func (r *Replica) near(p *peer) bool {
	return p.direct.fresh(r.now) && p.direct.mutual && !p.lane.Broken()
}

// linked reports whether p and this replica hear each other, directly or through others.
func (r *Replica) linked(p *peer) bool {
	return r.near(p) || (p.far.fresh(r.now) && p.far.mutual && p.via != nil)
}

// level reports whether p's last heartbeat was that of a voter in this epoch.
// Only then do the seats and the phase in it mean anything here.
func (r *Replica) level(p *peer) bool { return p.seated && p.epoch == r.epoch.Epoch && !p.beat.Mending }

// voting reports whether p can help this replica to a quorum.
func (r *Replica) voting(p *peer) bool { return r.linked(p) && r.level(p) }

// Disconnected reports that the connection from a member has closed. That tells
// of a crashed process much sooner than missed heartbeats do.
func (r *Replica) Disconnected(id string) {
	for _, p := range r.peers {
		if p.ID == id {
			p.direct.heard, p.closed = false, true
		}
	}
	r.findRoutes()
}
