package log

import (
	"fmt"

	"github.com/heardof/heardof/log/internal/audit"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
)

// Audited gives the sum after a [Commit] that changed it. Anew says that it
// comes from a snapshot, and so does not continue the last.
func (r *Replica) Audited(a Audit, anew bool) {
	if r.auditor.Record(a, anew) {
		for _, p := range r.peers.All() {
			p.Audit = audit.Comparison{}
		}
	}
}

// reportAudit fills in a heartbeat's part of the audit.
func reportAudit(b *Beat, auditor *audit.Auditor, table *peers.Table) {
	if b.Stateless {
		return
	}
	agreed := make([]Span, 0, MaxMembers)
	for _, p := range table.All() {
		if p.Seated() && !p.Witness() {
			agreed = append(agreed, p.Audit.Agreed())
		}
	}
	epoch := table.Epoch()
	auditor.Report(b, agreed, epoch.Own()&^epoch.Witnesses != 0, len(epoch.Voters)-epoch.Witnesses.Len())
}

// compareAudit runs for each heartbeat of p.
func (r *Replica) compareAudit(p *peers.Peer) {
	if r.witness.Stateless() {
		p.Audit = audit.Comparison{}
		return
	}
	news, outvoted := r.auditor.Compare(&p.Audit, p.Beat())
	if news {
		r.out.Changed = true
		r.sleep.StayUp(r.peers.Stretch(SuspectTicks)) // it takes further heartbeats to find out who is in the minority
	}
	if differs, _ := p.Audit.Differs(); outvoted {
		r.identity.End(standing.Diverged, "a majority, %q among them, got other results or another state from the commands at indexes %d to %d; "+
			"mend the cause, then empty the node's directory and any data of its state machine",
			p.ID(), differs.After+1, differs.UpTo)
	}
}

// divergence describes a difference from some peer, or returns nil.
func divergence(table *peers.Table) error {
	for _, p := range table.All() {
		if differs, found := p.Audit.Differs(); found && p.Alive() {
			return fmt.Errorf("the state machines of %q and %q differ over the commands at indexes %d to %d",
				table.Self().ID, p.ID(), differs.After+1, differs.UpTo)
		}
	}
	return nil
}
