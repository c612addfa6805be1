package identity

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// splitTicks is how long a second cluster is reported after it last dialled.
const splitTicks = 4 * timing.SuspectTicks

// End gives the start its fate, unless it has one. The reason is for the operator, and
// says what to do.
func (id *Identity) End(fate standing.Fate, format string, args ...any) {
	if id.record.Fate == standing.Sound {
		id.record.Fate, id.record.Reason, id.endedAt = fate, fmt.Sprintf(format, args...), id.peers.Now()
		id.store()
	}
}

// Remove ends a directory whose member an operator has taken out of the cluster.
func (id *Identity) Remove() {
	id.record.Removed = true
	id.store()
}

// Ended reports whether the replica only waits to stop.
func (id *Identity) Ended() bool { return id.record.Fate != standing.Sound || id.record.Removed }

// Forked reports whether it has ended because no member has vouched for its decisions.
// Another member may yet do so, through [Identity.GiveUpVotes].
func (id *Identity) Forked() bool { return id.record.Fate == standing.Forked }

// StopIfEnded fails the replica once its fate is durable. One that seems forked first
// gives its other peers time to vouch for it.
func (id *Identity) StopIfEnded() {
	awaitsPeers := id.Forked() && id.peers.Now()-id.endedAt < timing.SuspectTicks
	if id.Ended() && id.Durable() && !awaitsPeers {
		id.out.Fail(ending(&id.record))
	}
}

// GiveUpVotes ends a start whose votes no longer count, on the word of the member
// that sent m.
//
// As a rule its decisions are still good, and the next start keeps them. But
// copies of several directories can make a quorum of their own, and decide what
// the cluster never did. So the member must have listened to the last start that
// committed anything: then that start was a part of the member's cluster.
func (id *Identity) GiveUpVotes(witness members.Member, m *wire.Message, fate standing.Fate) {
	reason := fmt.Sprintf("%q knows of votes that it does not hold", witness.ID)
	var knows standing.Acquaintance
	if p := id.peers.Find(witness); p != nil {
		knows = p.Knows()
	}
	switch {
	case !knows.Vouches(wire.VoiceOf(m), id.record.Active):
		id.End(standing.Forked, "%q has gone on without it, and cannot vouch for the commands in it; empty it to rejoin", witness.ID)
	case id.Forked():
		id.record.Fate, id.record.Reason = fate, reason
		id.store()
	default:
		id.End(fate, "%s", reason)
	}
}

// Rejected acts on a peer's word that holder runs under this replica's ID.
func (id *Identity) Rejected(holder wire.Claim) {
	own := &id.record
	// Peers may disagree on who the holder is. Of two starts that some peer each
	// listens to, the later one gives way.
	same := holder.Member == own.Self
	heeded := id.peers.Epoch() != nil && id.Member() && id.peers.Any((*peers.Peer).Linked)
	if !id.Running() || (same && holder.Session == own.Session) || (heeded && (!same || holder.Session > own.Session)) {
		return
	}
	const cause = "another node with the ID %q is running, and "
	switch atHome := own.Home != "" && own.Home == id.cfg.Home; {
	case same && (!atHome || id.peers.Past().Names(holder.Session)):
		id.End(standing.Duplicate, cause+"this directory is a copy; delete it, or empty it and give the node another ID", own.Self.ID)
	case own.Admitted || own.Renewed:
		id.End(standing.Turned, cause+"has the member's place; if this directory is the right one, stop the other and start this one again", own.Self.ID)
	default:
		id.End(standing.Duplicate, cause+"is a member; give this one another ID, or to replace the other, stop it first; "+
			"either way, empty this directory", own.Self.ID)
	}
}

// Foreign acts on a call from a member of another cluster that asked for this
// replica's ID. Index is that of the last command here.
func (id *Identity) Foreign(caller wire.Claim, index uint64) {
	own, founding := id.Claim(), id.record.Founding
	founder := func(name string) bool {
		return slices.ContainsFunc(founding.Founders, func(m members.Member) bool { return m.ID == name })
	}
	// A caller with a founder's ID is more likely of a cluster that merely has the same IDs.
	if !id.Running() || !id.Formed() || !id.cfg.Pin.IsZero() || own.Founders != caller.Founders || caller.Cluster == own.Cluster || founder(caller.Member.ID) {
		return
	}
	cause := fmt.Sprintf("%q of cluster %s takes this node for its own, but this directory is of cluster %s, which has the same founders",
		caller.Member.ID, caller.Cluster, own.Cluster)
	grown := slices.ContainsFunc(id.record.Latest.Places, func(p members.Place) bool { return !founder(p.Member.ID) })
	established := len(founding.Founders) > 1 && index > 0 && !id.founded
	switch {
	case grown || established || founding.Seed != [32]byte{}:
		// This cluster has been put to use, so the caller's may be the mistake. Neither stops.
		id.split, id.splitAt = fmt.Errorf("%s; stop the nodes of the wrong cluster, and pin the others to theirs", cause), id.peers.Now()
	case index == 0:
		id.End(standing.Forked, "%s and no commands; empty it to rejoin", cause)
	default:
		id.End(standing.Split, "%s, and commands up to index %d that the other lacks; to rejoin the other, move the directory away "+
			"and start the node pinned to cluster %s; to keep this one, pin the node to cluster %s",
			cause, index, caller.Cluster, own.Cluster)
	}
}

// Split describes a second cluster with the same founders that has called lately, or is nil.
func (id *Identity) Split() error {
	if id.peers.Now()-id.splitAt > splitTicks {
		return nil
	}
	return id.split
}
