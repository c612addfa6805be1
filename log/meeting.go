package log

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/standing"
)

// A replica without a cluster may meet one that has formed: one that it dialled,
// or one that dials its address because a member used to be there. It takes that
// cluster for its own only if its Config describes it.

// onStrayBeat acts on the sign that a cluster has a member of this ID.
func (r *Replica) onStrayBeat(from Member) {
	if f := r.forming; !slices.Contains(f.foreign, from) {
		f.notBefore = max(f.notBefore, r.now+SuspectTicks)
		r.greet(from.ID)
	}
}

// meetCluster acts on the news of a cluster that has formed.
func (r *Replica) meetCluster(from Member, news *Roster) {
	f, first := r.forming, news.Founding.configuration()
	if !first.valid() {
		return
	}
	pledge, met, seed := r.identity.Founding.cluster(), news.Founding.cluster(), r.snapshots.current
	named, mismatch := slices.Contains(f.ids, from.ID), r.mismatch(met, &first, &news.Latest)
	var problem error
	switch {
	case pledge == met:
	case mismatch != nil && !named:
		// The address has passed from that cluster to this node, which has nothing to do with it.
		f.foreign = append(f.foreign[max(0, len(f.foreign)+1-MaxMembers):], from)
		f.dialledBy = fmt.Errorf("cluster %s dials this node as its member, but %w", met, mismatch)
		return
	case !pledge.IsZero():
		problem = fmt.Errorf("%q belongs to cluster %s, but this directory is pledged to another", from.ID, met)
	case seed.Slot != 0 && seed.Sum != news.Founding.Seed:
		problem = fmt.Errorf("%q belongs to cluster %s, which is still running; a backup is restored into a new cluster only", from.ID, met)
	case r.cfg.Mode != Join && news.Latest.place(r.cfg.ID).Role == 0:
		problem = fmt.Errorf("%q belongs to cluster %s, but %w", from.ID, met, notAMember(r.cfg.ID))
	case mismatch != nil:
		problem = fmt.Errorf("%q belongs to cluster %s, but %w", from.ID, met, mismatch)
	case r.cfg.Mode == Join && !named && r.cfg.Cluster.IsZero() && r.now < r.cfg.RedialTicks+probationTicks:
		return // the cluster that it was told to join goes first, if that is there
	}
	if problem != nil {
		f.problem, f.objector, r.out.Changed = problem, from.ID, r.out.Changed || f.problem == nil
		return
	}
	r.identity.Founding, r.founded = news.Founding, pledge == met
	r.form()
}

// mismatch returns why a cluster is not the one that the Config describes, or nil.
func (r *Replica) mismatch(met ClusterID, first, latest *Configuration) error {
	ids := r.cfg.Founders
	switch pin := r.cfg.Cluster; {
	case !pin.IsZero() && pin != met:
		return fmt.Errorf("this node is pinned to cluster %s", pin)
	case !pin.IsZero(), r.cfg.Mode == Join, len(ids) == 0:
		return nil
	case slices.EqualFunc(ids, first.Places, func(id string, p Place) bool { return id == p.Member.ID }):
		return nil
	case len(ids) > 1 && !slices.ContainsFunc(ids, func(id string) bool { return first.place(id).Role == 0 && latest.place(id).Role == 0 }):
		return nil
	}
	return fmt.Errorf("this node's peers, %s, are neither its founders nor its members; "+
		"if the node belongs there, name today's members or pin it to that cluster", strings.Join(ids, ", "))
}

// Foreign reports that a member of another cluster has dialled this replica's
// address and asked for its ID. If both clusters have the same founders, those
// have lost their directories and founded one of the two by mistake.
func (r *Replica) Foreign(caller Claim) {
	own, id := r.Claim(), &r.identity
	founder := func(name string) bool {
		return slices.ContainsFunc(id.Founding.Founders, func(m Member) bool { return m.ID == name })
	}
	// A caller with a founder's ID is more likely of a cluster that merely has the same IDs.
	if !r.running() || !id.Formed || !r.cfg.Cluster.IsZero() || own.Founders != caller.Founders || caller.Cluster == own.Cluster || founder(caller.Member.ID) {
		return
	}
	cause := fmt.Sprintf("%q of cluster %s takes this node for its own, but this directory is of cluster %s, which has the same founders",
		caller.Member.ID, caller.Cluster, own.Cluster)
	grown := slices.ContainsFunc(id.Latest.Places, func(p Place) bool { return !founder(p.Member.ID) })
	established := len(id.Founding.Founders) > 1 && r.ledger.Index > 0 && !r.founded
	switch {
	case grown || established || id.Founding.Seed != [32]byte{}:
		// This cluster looks meant, so the caller may as well be the stray.
		r.roster.split, r.roster.splitAt = fmt.Errorf("%s; stop the nodes of the wrong cluster, and pin the others to theirs", cause), r.now
	case r.ledger.Index == 0:
		r.end(standing.Forked, "%s and no commands; empty it to rejoin", cause)
	default:
		r.end(standing.Split, "%s, and commands up to index %d that the other lacks; to rejoin the other, move the directory away "+
			"and start the node pinned to cluster %s; to keep this one, pin the node to cluster %s",
			cause, r.ledger.Index, caller.Cluster, own.Cluster)
	}
}
