package forming

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// A replica without a cluster may meet one that has formed: one that it dialled,
// or one that dials its address because a member used to be there. It takes that
// cluster for its own only if its Config describes it.

// OnBeat takes a heartbeat as the sign that some cluster has a member of this ID. The
// replica asks for that cluster's roster, and founds nothing while it waits.
func (f *Forming) OnBeat(from members.Member) {
	if !slices.Contains(f.foreign, from) {
		f.notBefore = max(f.notBefore, f.peers.Now()+timing.SuspectTicks)
		f.greet(from.ID)
	}
}

// Meet acts on the roster of a cluster that has formed.
func (f *Forming) Meet(from members.Member, news *wire.Roster) {
	first := members.First(news.Founding)
	if !members.Valid(first) {
		return
	}
	pledge, met, seed := f.pledge(), members.ClusterOf(news.Founding), f.cfg.Seed
	named, mismatch := slices.Contains(f.ids, from.ID), f.mismatch(met, first, news.Latest)
	var problem error
	switch {
	case pledge == met:
	case mismatch != nil && !named:
		// The address has passed from that cluster to this node, which has nothing to do with it.
		f.foreign = append(f.foreign[max(0, len(f.foreign)+1-members.MaxMembers):], from)
		f.dialledBy = fmt.Errorf("cluster %s dials this node as its member, but %w", met, mismatch)
		return
	case f.cfg.Mode == Standby && !members.HasID(news.Latest, f.ownID()):
		f.resign()
		return // only an invitation brings it into a cluster that it has no place in
	case !pledge.IsZero():
		problem = fmt.Errorf("%q belongs to cluster %s, but this directory is pledged to another", from.ID, met)
	case seed.Slot != 0 && seed.Sum != news.Founding.Seed:
		problem = fmt.Errorf("%q belongs to cluster %s, which is still running; a backup is restored into a new cluster only", from.ID, met)
	case f.cfg.Mode != Join && !members.HasID(news.Latest, f.ownID()):
		problem = fmt.Errorf("%q belongs to cluster %s, but %w", from.ID, met, members.NotAMember(f.ownID()))
	case mismatch != nil:
		problem = fmt.Errorf("%q belongs to cluster %s, but %w", from.ID, met, mismatch)
	case f.cfg.Mode == Join && !named && f.cfg.Pin.IsZero() && f.peers.Now() < f.cfg.RedialTicks+timing.ProbationTicks:
		return // the cluster that it was told to join goes first, if that is there
	}
	if problem != nil {
		f.objector, f.out.Changed = from.ID, f.out.Changed || f.problem == nil
		// The lowest ID is cited. A text that named each member in turn would be logged anew at every message.
		if f.problem == nil || f.cited == "" || from.ID <= f.cited {
			f.problem, f.cited = problem, from.ID
		}
		return
	}
	f.identity.Form(news.Founding)
}

// mismatch returns why a cluster is not the one that the Config describes, or nil.
func (f *Forming) mismatch(met members.ClusterID, first, latest members.Configuration) error {
	ids := f.cfg.Founders
	switch pin := f.cfg.Pin; {
	case !pin.IsZero() && pin != met:
		return fmt.Errorf("this node is pinned to cluster %s", pin)
	case !pin.IsZero(), f.cfg.Mode == Join, len(ids) == 0:
		return nil
	case f.cfg.Mode == Standby && members.HasID(latest, f.ownID()) && f.pledge().IsZero() && f.cfg.Seed.Slot == 0:
		return nil // a wiped member that is told to found a cluster would otherwise serve a second, empty one
	case slices.EqualFunc(ids, first.Places, func(id string, p members.Place) bool { return id == p.Member.ID }):
		return nil
	case len(ids) > 1 && !slices.ContainsFunc(ids, func(id string) bool { return !members.HasID(first, id) && !members.HasID(latest, id) }):
		return nil
	}
	return fmt.Errorf("this node's peers, %s, are neither its founders nor its members; "+
		"if the node belongs there, name today's members or pin it to that cluster", strings.Join(ids, ", "))
}
