package log

import (
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/rivals"
	"github.com/heardof/heardof/log/internal/standing"
)

// Claim returns what this replica says of itself when it connects.
func (r *Replica) Claim() Claim {
	c := r.identity.Claim()
	if r.release.Raised() {
		c.Protocol = r.ledger.Protocol()
	}
	if r.forming != nil {
		c.Founders = r.forming.Founders()
	}
	return c
}

// Contest is for a transport that connects to one node for each ID. It says what
// to do with a rival for an ID that a connected node holds.
func (r *Replica) Contest(holder, rival Claim) Verdict {
	r.sleep.Rouse()
	return r.rivals.Contest(holder, rival)
}

// Rejected reports that a peer has turned this replica away for good, because
// holder runs under its ID. The replica stops with [ErrDuplicate], unless it is
// the one of the two that should stay. Its store then opens no more, unless it may
// be the original: a displaced member's, or one that is at its usual [Config.Home].
func (r *Replica) Rejected(holder Claim) { r.identity.Rejected(holder) }

// Foreign reports that a member of another cluster has dialled this replica's
// address and asked for its ID. If both clusters have the same founders, those
// have lost their directories and founded one of the two by mistake.
func (r *Replica) Foreign(caller Claim) { r.identity.Foreign(caller, r.ledger.Index()) }

// credible reports whether m is from the start that speaks for p. A start that lacks votes
// of its member's is told so.
func (r *Replica) credible(p *peers.Peer, m *Message) bool {
	ruling := r.rivals.Rule(p, m)
	if ruling == rivals.Refuse || (ruling == rivals.RefuseIfQuorum && r.hasQuorum()) {
		p.Send(r.roster.Introduction(p.Member()))
		p.Send(Message{Kind: KindRolledBack, Session: m.Life.Session, Past: r.peers.Past()})
	}
	if ruling != rivals.Heed {
		r.sleep.Rouse() // a rival is judged as time passes
	}
	return ruling == rivals.Heed
}

// reconsider is all that a replica does with a message once it has ended. If its directory
// seemed forked, another member may still vouch for the commands in it.
func (r *Replica) reconsider(from Member, m *Message) {
	switch p := r.peers.Find(from); {
	case !r.identity.Forked() || r.ledger.Index() == 0 || p == nil || !r.credible(p, m):
	case m.Kind == KindRolledBack && m.Session == r.peers.Session():
		r.identity.GiveUpVotes(from, m, standing.Stale)
	case m.Roster != nil && r.roster.Dismisses(m.Roster):
		r.identity.GiveUpVotes(from, m, standing.Displaced)
	}
}
