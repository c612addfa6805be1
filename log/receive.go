package log

import (
	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/standing"
)

// Receive takes in a message. The transport vouches for from.
func (r *Replica) Receive(from Member, m *Message) {
	author := from
	if m.Detour != nil {
		author = m.Detour.From
	}
	if r.quiet() || (m.Seal != 0 && m.Seal != m.seal(author.Incarnation)) {
		return
	}
	if r.forming != nil && m.Kind == KindBeat {
		r.onStrayBeat(from)
	}
	// A directory that has been away for long may know none of today's members.
	lost := m.Kind == KindBeat && r.epoch != nil && r.peer(from) == nil
	if m.To != 0 && m.To != r.identity.Self.Incarnation && !lost {
		return
	}
	if !r.running() {
		r.reconsider(author, m)
		return
	}
	neighbour := r.peer(from)
	if neighbour != nil && !m.Urgent() {
		neighbour.arrivals++
	}
	switch d := m.Detour; {
	case d == nil:
		r.fromAuthor(from, neighbour, m)
	case neighbour == nil:
	case d.To == r.identity.Self:
		r.fromAuthor(author, r.peer(author), m)
	default:
		r.passOn(*m)
	}
	r.commit()
}

// fromAuthor takes in a message that has reached its goal. If from is no peer, p is nil.
func (r *Replica) fromAuthor(from Member, p *peer, m *Message) {
	// Copies that have formed a cluster of their own could bring in strangers with
	// any news. A replica that has a coordinator hears the true news from there.
	trusted := p != nil || r.election.coordinator == ""
	switch {
	case p != nil && !r.credible(p, m):
	case m.Kind == KindRejected:
		if trusted && m.Session == r.identity.Session {
			r.Rejected(Claim{Member: Member{r.cfg.ID, Incarnation(m.Slot)}, Session: m.Ticket})
		}
	case m.Kind == KindRoster:
		if trusted {
			r.onRoster(from, m)
		}
	case r.forming != nil:
		if m.Kind == KindHello {
			r.onHello(from, m.Hello)
		}
	case m.Kind == KindHello, m.Kind == KindJoin, m.Kind == KindBeat && p == nil:
		if r.challenged(from, m.Life.Session) {
			return
		}
		if m.Detour == nil {
			r.tell(from, Message{Kind: KindRoster, Roster: r.news(from), Past: &r.past})
		}
		r.onJoin(from, m)
	case p != nil:
		r.fromPeer(p, m)
	}
}

// fromPeer takes in the messages that mean the same in every epoch.
func (r *Replica) fromPeer(p *peer, m *Message) {
	own := m.Session == r.identity.Session
	switch m.Kind {
	case KindBeat, KindFarBeat:
		r.onBeat(p, m)
	case KindRolledBack:
		if own && r.mayAccuse(p) {
			r.giveUpVotes(p.Member, m, standing.Stale)
		}
	case KindProbe:
		r.onProbe(p, m)
	case KindProbeReply:
		if own && m.Slot == m.Life.Session {
			p.rivals.Answered(m.Ticket, m.Life.Session)
		}
	case KindEcho:
		if m.Ticket != 0 {
			p.echo.Owe(lane.Ticket{Session: m.Session, Number: m.Ticket})
		}
	case KindEchoReply:
		if own {
			p.echo.Returned(m.Ticket)
		}
	case KindForward, KindRelay:
		r.onForward(m)
	case KindCatchUp:
		r.onCatchUp(p, m)
	case KindDecided:
		r.onDecided(p, m)
	case KindCaughtUp:
		r.onCaughtUp(p, m)
	case KindOffer:
		r.onOffer(p, m.Snapshot)
	case KindPull:
		r.onPull(p, m)
	case KindChunk:
		r.onChunk(p, m)
	case KindSpoiled:
		r.spoil(m.Value)
	case KindRefusal:
		r.onRefusal(m)
	default:
		if m.Epoch == r.epoch.Epoch {
			r.fromEpoch(p, m)
		}
	}
}

// fromEpoch takes in the messages that count only in the epoch they were sent in.
func (r *Replica) fromEpoch(p *peer, m *Message) {
	switch votes := r.epoch.seated; {
	case m.Kind == KindReadReply && p.seated:
		r.onReadReply(p, m)
	case !votes:
	case m.Kind == KindRead:
		r.onRead(p, m)
	case m.Kind == KindTakeOver:
		r.onTakeOver(m)
	case !p.seated:
	case m.Kind == KindPrepare:
		r.onPrepare(p, m)
	case m.Kind == KindPromise:
		r.onPromise(p, m)
	case m.Kind == KindRound:
		r.onRound(p, m)
	case m.Kind == KindBatch:
		r.onBatch(m)
	case m.Kind == KindFetch:
		r.onFetch(p, m)
	}
}
