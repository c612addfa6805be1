package log

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/reads"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// Receive takes in a message. The transport vouches for from.
func (r *Replica) Receive(from Member, m *Message) {
	author, self := from, r.peers.Self()
	if m.Detour != nil {
		author = m.Detour.From
	}
	if r.peers.Quiet() || !wire.Sealed(m, author.Incarnation) || r.release.Excludes(m) {
		return
	}
	if r.sleep.OnMessage(from.ID, m); r.forming != nil && m.Kind == KindBeat {
		r.forming.OnBeat(from)
	}
	// A message for another directory is dropped, unless it is a stranger's heartbeat. A
	// directory that has been away for long may know none of today's members, and needs the roster.
	neighbour := r.peers.Find(from)
	stranger := m.Kind == KindBeat && r.peers.Epoch() != nil && neighbour == nil
	if m.To != 0 && m.To != self.Incarnation && !stranger {
		return
	}
	if !r.identity.Running() {
		r.reconsider(author, m)
		return
	}
	if neighbour != nil && !m.Urgent() {
		neighbour.Arriving()
	}
	switch d := m.Detour; {
	case d == nil:
		r.fromAuthor(from, neighbour, m)
	case neighbour == nil:
	case d.To == self:
		r.fromAuthor(author, r.peers.Find(author), m)
	default:
		r.peers.PassOn(*m)
	}
	r.commit()
}

// fromAuthor takes in a message that has reached its goal. If from is no peer, p is nil.
func (r *Replica) fromAuthor(from Member, p *peers.Peer, m *Message) {
	// Copies that have formed a cluster of their own could bring in strangers with
	// any news. A replica that has a coordinator hears the true news from there.
	trusted := p != nil || r.election.Coordinator() == ""
	switch {
	case p != nil && !r.credible(p, m):
	case m.Kind == KindRejected:
		if trusted && m.Session == r.peers.Session() {
			r.Rejected(Claim{Member: Member{ID: r.peers.Self().ID, Incarnation: Incarnation(m.Slot)}, Session: m.Ticket})
		}
	case m.Kind == KindInviteReply:
		if m.Session == r.peers.Session() {
			r.requests.OnReply(from, m)
		}
	case m.Kind == KindRoster, m.Kind == KindInvite:
		if trusted && m.Roster != nil && members.Valid(m.Roster.Latest) {
			r.onRoster(from, m)
		}
	case r.forming != nil:
		if m.Kind == KindHello {
			r.peers.Greeted(from, m)
			r.forming.OnSummons(m.Invitation)
			r.forming.OnHello(from, m.Hello)
			r.forming.Answer(from.ID, m)
			r.finishForming()
		}
	case m.Kind == KindHello, m.Kind == KindJoin, m.Kind == KindBeat && p == nil:
		if r.rivals.Challenged(from, m.Life.Session) {
			return
		}
		if m.Detour == nil {
			r.peers.Tell(from, r.roster.Introduction(from))
		}
		r.admit(r.admissions.OnJoin(from, m, r.admitter()))
	case p != nil:
		r.fromPeer(p, m)
	}
}

func (r *Replica) onRoster(from Member, m *Message) {
	if r.forming != nil {
		if m.Kind == KindRoster {
			r.forming.Meet(from, m.Roster)
		} else if err := r.forming.Accept(m.Roster); err != nil {
			r.invitations.Decline(from, m, err)
		}
		r.finishForming()
	}
	r.removal.OnRoster(from, m.Roster)
	switch r.roster.OnRoster(from, m.Roster) {
	case roster.Removed:
		r.identity.Remove()
	case roster.Displaced:
		r.identity.GiveUpVotes(from, m, standing.Displaced)
	}
	if m.Kind == KindInvite && r.forming == nil {
		r.invitations.OnInvite(from, m)
	}
}

// fromPeer takes in the messages that mean the same in every epoch.
func (r *Replica) fromPeer(p *peers.Peer, m *Message) {
	switch m.Kind {
	case KindBeat, KindFarBeat:
		r.onBeat(p, m)
	case KindEcho, KindEchoReply:
		p.OnEcho(m)
	case KindForward, KindRelay:
		r.proposals.OnForward(m)

	case KindRolledBack:
		if m.Session == r.peers.Session() && r.roster.MayAccuse(p) {
			r.identity.GiveUpVotes(p.Member(), m, standing.Stale)
		}
	case KindProbe:
		if !r.election.Leaving() { // the rival of a replica that shuts down is its own next start
			r.rivals.OnProbe(p, m)
		}
	case KindProbeReply:
		r.rivals.OnProbeReply(p, m)
	case KindRefusal:
		if !r.identity.Admitted() && r.application.OnRefusal(m) {
			r.out.Changed = true
		}

	case KindCatchUp:
		r.server.OnCatchUp(p, m, r.roster.Latest().Corruptions > 0)
	case KindDecided:
		// A peer of the first release, which sends no seal, takes no snapshot on request.
		// A replica that needs one has to make do with that peer's log.
		if (!r.rebuilding() || m.Seal == 0) && r.slots.OnDecided(p.Member(), m, r.roster.Corruptions()) {
			r.learner.Gained()
		}
	case KindCaughtUp:
		r.learner.OnCaughtUp(p, m, r.slots.Decided())
	case KindOffer:
		if checkpoint, ok := r.witness.Jump(m.Snapshot); ok {
			r.install(checkpoint)
		} else {
			r.learner.OnOffer(p, m.Snapshot, r.slots.Decided())
		}
	case KindPull:
		r.snapshots.OnPull(p, m)
	case KindChunk:
		r.learner.OnChunk(p, m)
	case KindSpoiled:
		r.snapshots.Spoil(m.Value)

	default:
		if m.Epoch == r.peers.Epoch().Number {
			r.fromEpoch(p, m)
		}
	}
}

// fromEpoch takes in the messages that count only in the epoch they were sent in.
func (r *Replica) fromEpoch(p *peers.Peer, m *Message) {
	switch {
	case m.Kind == KindReadReply && p.Seated():
		r.reads.OnReply(p, m)
		r.slots.Await(r.reads.Wanted())

	case !r.peers.Epoch().Seated: // the rest are for voters
	case m.Kind == KindRead:
		reads.Answer(p, m, r.slots.Top())
	case m.Kind == KindTakeOver:
		if m.Phase == r.slots.Phase() { // or it is a copy that has come too late
			r.takeOver()
		}

	case !p.Seated(): // and the rest from voters
	case m.Kind == KindPrepare:
		r.slots.OnPrepare(p, m)
	case m.Kind == KindPromise:
		if behind := r.slots.OnPromise(p, m); behind {
			r.learner.Prompt()
		}
	case m.Kind == KindRound:
		r.slots.OnRound(p, m, p.ID() == r.election.Coordinator())
	case m.Kind == KindBatch:
		r.slots.OnBatch(m)
	case m.Kind == KindFetch:
		r.slots.OnFetch(p, m)
	}
}
