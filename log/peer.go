package log

import (
	"math"
	"slices"
	"strings"

	"github.com/heardof/heardof/rounds"
)

// peer is what this replica knows of another member.
type peer struct {
	Member
	addr   string
	seat   rounds.Process // in this replica's epoch
	seated bool
	life   Life // the latest heard of

	beat    Beat   // its latest
	epoch   uint64 // that the beat was sent in
	heard   bool   // a heartbeat has come, and its connection has not closed since
	closed  bool   // its connection closed after the last heartbeat
	told    bool   // this replica's last heartbeat said that it hears the peer
	heardAt uint64 // of the last heartbeat, or of when it became a peer
	decided uint64 // the most that it has said it has decided
	stable  uint64 // the same, for decisions on its disk
	loading bool   // a Load for it is under way

	algorithms []string // of its user's own making
	audit      comparison
}

// listPeers makes a peer of everybody with whom this replica has to do: the
// members of its epoch, of those that are to come, and for a while of the last.
func (r *Replica) listPeers() {
	var peers []*peer
	for _, c := range []*Configuration{&r.roster.former, &r.epoch.Configuration, &r.ledger.Latest, &r.identity.Latest} {
		for _, place := range c.Places {
			m := place.Member
			if m.ID == r.cfg.ID || slices.ContainsFunc(peers, func(p *peer) bool { return p.Member == m }) {
				continue
			}
			p := r.peer(m)
			if p == nil {
				p = r.newPeer(m)
			}
			p.seat, p.seated = r.epoch.seatOf(m)
			peers = append(peers, p)
		}
	}
	slices.SortStableFunc(peers, func(a, b *peer) int { return strings.Compare(a.ID, b.ID) })
	r.peers, r.out.Changed = peers, true
}

func (r *Replica) newPeer(m Member) *peer {
	p := &peer{Member: m, heardAt: r.now}
	for _, c := range r.identity.Contacts {
		if c.Member == m {
			p.addr, p.life = c.Addr, c.Life
		}
	}
	if addr, known := r.roster.strangers[m]; known {
		p.addr = addr
	}
	return p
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
func (r *Replica) suspected(p *peer) bool { return p.closed || r.now-p.heardAt > SuspectTicks }

func (r *Replica) alive(p *peer) bool { return p.heard && !r.suspected(p) }

// linked reports whether p and this replica hear each other.
func (r *Replica) linked(p *peer) bool { return r.alive(p) && p.beat.You }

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
			p.heard, p.closed = false, true
		}
	}
}

func (r *Replica) life() Life {
	return Life{Session: r.identity.Session, Nonce: uint64(r.cfg.Incarnation), Began: r.disk.began, Writes: r.disk.began + r.disk.synced}
}

// credible reports whether p still has every write that it had when this
// replica last heard it. If it has been started from an old copy of its
// directory it has forgotten votes, so nothing that it says may count.
func (r *Replica) credible(p *peer, l Life) bool {
	switch {
	case l.Session == p.life.Session && l.Nonce == p.life.Nonce:
		p.life.Writes = max(p.life.Writes, l.Writes)
		return true
	case l.Session <= p.life.Session:
		// Either the message is from a start that has ended, and nobody heeds the
		// answer, or the directory has gone back together with the clock.
	case l.Began < p.life.Writes:
		// No number of further writes makes up for the lost ones.
		p.life.Writes = math.MaxUint64
	default:
		p.life, p.decided, p.stable, p.audit = l, 0, 0, comparison{}
		return true
	}
	r.tell(p.Member, Message{Kind: KindRolledBack, Session: l.Session})
	return false
}

func (r *Replica) onRolledBack(from Member, m *Message) {
	if m.Session == r.identity.Session {
		r.fail("%w: %q has heard of writes that it does not hold", ErrRolledBack, from.ID)
	}
}
