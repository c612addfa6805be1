package log

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
)

// beat gathers what the parts have to say in a heartbeat, which goes out if one is due.
func (r *Replica) beat() {
	b := Beat{
		Phase: r.slots.Phase(), Led: r.election.Coordinator() != "",
		Unfit: r.election.Unfit(r.candidate()), Idle: r.idle() || r.election.Leaving(), Stateless: r.witness.Stateless(),
	}
	due := r.peers.Draft(&b)
	if r.peers.Watched() {
		r.sleep.Judge(r.sleeper())
	}
	if !due && r.peers.Alertness() == peers.Awake {
		return
	}
	b.Wanted, b.Decided, b.Stable = r.slots.Wanted(), r.slots.Decided(), r.disk.Stable()
	b.Retired, b.Applied, b.Compacted = r.slots.Retired(), r.slots.Applied(), r.snapshots.Compacted()
	b.Mending, b.Fetching = r.mending != nil, r.learner.Incoming().Slot
	r.witness.Report(&b)
	reportAudit(&b, r.auditor, r.peers)
	r.peers.Beat(&b)
}

// onBeat passes on what a peer's heartbeat means to each part.
func (r *Replica) onBeat(p *peers.Peer, m *Message) {
	news, counts := p.OnBeat(m)
	if !counts {
		return
	}
	if news.Acquainted {
		// The next decision is stored no sooner than the contact, so a watched replica can save the write.
		if r.identity.StoreContacts(); !r.peers.Watched() {
			r.disk.Hasten()
		}
	}
	if news.Ahead {
		r.learner.Prompt() // the end of this epoch will not come by itself
	}
	if m.Epoch == r.peers.Epoch().Number {
		r.slots.AwaitForPeer(m.Beat.Wanted)
	}
	if news.Linked {
		r.roster.Send(p)
		r.learner.Relinked(p)
		r.removal.Interrupt()
	}
	if r.sleep.Asleep() && m.Beat.Lacks && m.Phase == uint64(peers.Drowsy) {
		r.roster.Send(p) // an address or metadata may be what keeps the peer from sleeping, and a sleeper repeats no roster by itself
	}
	if news.Linked || news.Voting { // what was sent while it was away is lost
		r.slots.Hurry()
		r.reads.Hurry()
		r.learner.Hurry()
		r.proposals.Hurry()
	}
	if news.Voting {
		r.slots.Recruit(p)
	}
	r.compareAudit(p)
}

// idle reports whether this replica could not vote just now, were it asked to.
func (r *Replica) idle() bool {
	behind := r.peers.Any(func(p *peers.Peer) bool { return p.Decided() > r.slots.Decided()+members.Window && p.Alive() })
	return behind || r.witness.Stranded() || r.mending != nil || r.learner.Transferring() || r.diskStuck()
}

func (r *Replica) diskStuck() bool { return r.disk.BusyTicks() > timing.StalledTicks }

// hasQuorum reports whether this replica reaches enough voters that can vote.
func (r *Replica) hasQuorum() bool { return r.peers.Spare(r.peers.Epoch(), r.idle()) >= 0 }

// Arriving reports that part of a message which is not urgent has come from a
// member. A runtime should call it about once a tick while a message is slow to
// arrive. Otherwise a link below 5 MB/s can be taken for a broken one.
func (r *Replica) Arriving(from Member) {
	if p := r.peers.Find(from); p != nil {
		p.Arriving()
	}
}

// Disconnected reports that the connection from a member has closed. That tells
// of a crashed process much sooner than missed heartbeats do.
//
// With [Config.Watched] it also means that the member's host has failed, or does not run the member.
// The replica may then sleep without the member, until that speaks or [Replica.Connected] is called.
func (r *Replica) Disconnected(id string) {
	if r.peers.Disconnected(id); r.forming != nil {
		r.forming.Disconnected(id)
	}
}

// Connected reports that the link to a member's host is back after [Replica.Disconnected], so
// messages may have been lost. It does nothing without [Config.Watched].
func (r *Replica) Connected(id string) {
	if !r.peers.Watched() {
		return
	}
	if r.peers.Connected(id); r.forming != nil {
		r.forming.Connected(id)
	}
}

// Locate reports the address that a member has given for itself. It counts once
// a message has shown that it comes from the member, and not from a copy of its directory.
func (r *Replica) Locate(m Member, addr string) { r.peers.Locate(m, addr) }
