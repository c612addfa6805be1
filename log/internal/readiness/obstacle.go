package readiness

import (
	"fmt"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
)

// Obstacle is for a replica without a coordinator. It says why the cluster has no quorum,
// where that may need an operator, and what to do. Otherwise it returns nil.
func (r *Readiness) Obstacle() error {
	e, self := r.roster.Latest(), r.peers.Self()
	// Lost voters run without their votes, and those that are away are not heard. Of the
	// latter, the deaf are running, but listen to a copy of this replica's directory.
	var lost, away, deaf []string
	for _, m := range e.Voters {
		switch p := r.peers.Find(m); {
		case m == self, p != nil && p.Linked():
		case m.ID == self.ID, p != nil && r.replaced(p):
			lost = append(lost, m.ID)
		default:
			if away = append(away, m.ID); p != nil && p.Alive() && p.ListensToCopy() {
				deaf = append(deaf, m.ID)
			}
		}
	}
	const wayOut = "stop all nodes, recover from the directories that are left, and restore the result"
	switch member := members.Has(e.Configuration, self); {
	case len(e.Voters)-len(lost) < e.Quorum:
		return fmt.Errorf("the cluster has lost its quorum: it needs %d of %d voters, and %q run without the votes that they had cast, "+
			"on directories that are empty, old, or older than a copy that has run; start them on their latest directories, or if those are lost, %s",
			e.Quorum, len(e.Voters), lost, wayOut)
	case len(e.Voters)-len(lost)-len(away) >= e.Quorum:
		return nil
	case len(deaf) > 0 && member:
		return fmt.Errorf("%q last listened to another start of this member, on a copy of its directory or on the original; "+
			"start that directory in place of this one, or start the other voters, which can settle it", deaf)
	case len(lost) > 0:
		return fmt.Errorf("%q cannot vote until a quorum of the others has readmitted them, which needs some of %q; "+
			"those are down, cut off or without their votes too; connect them on their latest directories, or if those are lost, %s", lost, away, wayOut)
	case !member:
		return fmt.Errorf("the cluster has no quorum to admit this node, as it needs some of %q; start or reconnect those; "+
			"if they run, the application there has yet to answer whether the node may join", away)
	}
	return nil
}

// replaced reports whether a node with other data is running under p's ID.
func (r *Readiness) replaced(p *peers.Peer) bool {
	return p.Rivals.RefusedWithin(r.peers.Now(), timing.SuspectTicks) || r.roster.HasApplicant(p.ID())
}
