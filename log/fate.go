package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/standing"
)

// This is what a replica does on finding that it is the odd one out. It stores
// its fate, does nothing else meanwhile, and then stops. None of it drops data.

// end begins that. The reason is for the operator, and says what to do.
func (r *Replica) end(fate standing.Fate, format string, args ...any) {
	if r.identity.Fate == standing.Sound {
		r.identity.Fate, r.identity.Reason, r.endedAt = fate, fmt.Sprintf(format, args...), r.now
		r.storeIdentity()
	}
}

// ended reports whether the replica only waits to stop.
func (r *Replica) ended() bool { return r.identity.Fate != standing.Sound || r.identity.Removed }

// stopIfEnded stops the replica once its fate is durable. One that seems forked
// first gives its other peers time to speak for it.
func (r *Replica) stopIfEnded() {
	awaitsPeers := r.identity.Fate == standing.Forked && r.now-r.endedAt < SuspectTicks
	if r.ended() && r.disk.passed(r.disk.identityGate) && !awaitsPeers {
		r.fail("%w", r.identity.ending())
	}
}

// ending returns the error for the directory's fate.
func (id *Identity) ending() error {
	switch id.Fate {
	case standing.Sound:
		return fmt.Errorf("node %q was %w %s on request; to join again, start it with an empty directory and "+
			"the address of a member to join, or it may found a second cluster", id.Self.ID, ErrRemoved, id.Founding.cluster())
	case standing.Outrun:
		return fmt.Errorf("%s; %w", id.Reason, ErrRestart)
	case standing.Stale:
		return fmt.Errorf("%w: %s; %w", ErrRolledBack, id.Reason, ErrRestart)
	case standing.Displaced:
		return fmt.Errorf("node %q was %w in favour of another data directory; %w", id.Self.ID, ErrRemoved, ErrRestart)
	case standing.Forked:
		return fmt.Errorf("%w: %s", ErrRolledBack, id.Reason)
	case standing.Turned, standing.Duplicate:
		return fmt.Errorf("%w: %s", ErrDuplicate, id.Reason)
	case standing.Diverged:
		return fmt.Errorf("%w: %s", ErrDiverged, id.Reason)
	default:
		return errors.New(id.Reason)
	}
}

// takeUp readies a stored identity for a new start, or says why it may have none.
func (id *Identity) takeUp(cfg *Config, writes uint64) error {
	if id.Removed && id.Latest.place(id.Self.ID).Role != 0 { // as an earlier release recorded it
		id.Removed, id.Fate = false, standing.Displaced
	}
	pledged := id.Founding.cluster()
	if id.Fate == standing.Diverged {
		id.Divergence = id.Reason
	} else if id.Divergence != "" && !cfg.TolerateDivergence {
		id.Fate, id.Reason = standing.Diverged, id.Divergence
	}
	overruled := (id.Fate == standing.Diverged && cfg.TolerateDivergence) || (id.Fate == standing.Split && cfg.Cluster == pledged)
	switch {
	case !cfg.Cluster.IsZero() && !pledged.IsZero() && cfg.Cluster != pledged:
		return fmt.Errorf("it belongs to cluster %s, but the node is pinned to cluster %s", pledged, cfg.Cluster)
	case id.Removed, id.Fate.Lasts() && !overruled:
		return id.ending()
	case id.Fate.Renews():
		id.Self.Incarnation, id.Past = cfg.Incarnation, standing.Past{Whole: true}
		id.Admitted, id.Renewed = false, true
		// It may have listened to other copies, and must not hold their votes against their originals.
		id.Contacts = slices.Clone(id.Contacts)
		for i, c := range id.Contacts {
			id.Contacts[i] = Contact{Member: c.Member, Addr: c.Addr, Knows: c.Knows}
		}
	default:
		id.Past = id.Past.Ended(standing.Start{Session: id.Session, Writes: writes})
	}
	id.Fate, id.Reason = standing.Sound, ""
	return nil
}

// quiet reports whether the replica neither speaks nor listens yet. A store that
// has moved may be a copy, and a vote of a copy's would outdate the original. So it
// leaves time for peers to reject it, and for whoever opened it by mistake to stop.
func (r *Replica) quiet() bool {
	return r.now < quietTicks && r.identity.Home != "" && r.identity.Home != r.cfg.Home
}

// noteVote comes before each vote or promise is written.
func (r *Replica) noteVote() {
	r.disk.nextVotes = true
	if id := &r.identity; !r.hasVoted {
		r.hasVoted, id.Past = true, id.Past.With(r.life().start())
		r.storeContacts()
	}
}

// giveUpVotes ends a start whose votes no longer count, on the word of a member.
//
// As a rule its decisions are still good, and the next start keeps them. But
// copies of several directories can make a quorum of their own, and decide what
// the cluster never did. So the member must have listened to the last start that
// committed anything: then that start was a part of the member's cluster.
func (r *Replica) giveUpVotes(witness Member, m *Message, fate standing.Fate) {
	id, reason := &r.identity, fmt.Sprintf("%q knows of votes that it does not hold", witness.ID)
	var knows standing.Acquaintance
	if p := r.peer(witness); p != nil {
		knows = p.knows
	}
	switch {
	case !knows.Vouches(m.voice(), id.Active):
		r.end(standing.Forked, "%q has gone on without it, and cannot vouch for the commands in it; empty it to rejoin", witness.ID)
	case id.Fate == standing.Forked:
		id.Fate, id.Reason = fate, reason
		r.storeIdentity()
	default:
		r.end(fate, "%s", reason)
	}
}

// mayAccuse reports whether a peer's word can cost this replica its votes. One
// that has no vote may be a copy that its peers never had the means to catch.
func (r *Replica) mayAccuse(p *peer) bool {
	latest := &r.identity.Latest
	return latest.place(p.ID) == Place{p.Member, Voter} || (latest.has(p.Member) && len(r.roster.latest.voters) == 1)
}

// reconsider lets another member speak for a directory that seemed forked.
func (r *Replica) reconsider(from Member, m *Message) {
	switch p := r.peer(from); {
	case r.identity.Fate != standing.Forked || r.ledger.Index == 0 || p == nil || !r.credible(p, m):
	case m.Kind == KindRolledBack && m.Session == r.identity.Session:
		r.giveUpVotes(from, m, standing.Stale)
	case m.Roster != nil && r.dismisses(m.Roster):
		r.giveUpVotes(from, m, standing.Displaced)
	}
}

// Rejected reports that a peer has turned this replica away for good, because
// holder runs under its ID. The replica stops with [ErrDuplicate], unless it is
// the one of the two that should stay. Its store then opens no more, unless it may
// be the original: a displaced member's, or one that is at its usual [Config.Home].
func (r *Replica) Rejected(holder Claim) {
	id := &r.identity
	// Peers may disagree on who the holder is. Of two starts that each have some
	// peer's ear, the later one gives way.
	same := holder.Member == id.Self
	heeded := r.epoch != nil && r.member() && slices.ContainsFunc(r.peers, r.linked)
	if !r.running() || (same && holder.Session == id.Session) || (heeded && (!same || holder.Session > id.Session)) {
		return
	}
	const cause = "another node with the ID %q is running, and "
	switch atHome := id.Home != "" && id.Home == r.cfg.Home; {
	case same && (!atHome || r.past.Names(holder.Session)):
		r.end(standing.Duplicate, cause+"this directory is a copy; delete it, or empty it and give the node another ID", id.Self.ID)
	case id.Admitted || id.Renewed:
		r.end(standing.Turned, cause+"has the member's place; if this directory is the right one, stop the other and start this one again", id.Self.ID)
	default:
		r.end(standing.Duplicate, cause+"is a member; give this one another ID, or to replace the other, stop it first; "+
			"either way, empty this directory", id.Self.ID)
	}
}

// outrun reports whether the log has taken a bundle from a later session of this
// member: a copy's, or one from before the clock was set back.
func (r *Replica) outrun() bool {
	s := find(r.ledger.Sessions, r.identity.Self.Incarnation)
	return s != nil && s.Number > r.identity.Session
}

// noteActivity comes before each decision or snapshot is written.
func (r *Replica) noteActivity() {
	// A member without a vote could not otherwise be told from a copy of it that
	// has followed other copies. Its commits count as its votes.
	if !r.epoch.seated && r.mending == nil {
		r.noteVote()
	}
	if id := &r.identity; id.Active != id.Session {
		id.Active = id.Session
		r.storeContacts()
	}
}
