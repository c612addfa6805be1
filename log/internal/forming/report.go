package forming

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// Report says how far forming has come, for an operator.
type Report struct {
	// Configuration has the founders' IDs and their algorithm, if the replica is one of them.
	Configuration members.Configuration
	// Awaited are the founders that it still waits for.
	Awaited []string
	// Problem is why it cannot come by a cluster as things stand, and Obstacle what it
	// waits for that may never come by itself.
	Problem, Obstacle error
	// Summons, unless nil, is another standby's call to found a cluster with it.
	Summons *wire.Invitation
}

// Report describes the present state.
func (f *Forming) Report() Report {
	report, problem := Report{Obstacle: f.obstacle(), Summons: f.summons}, f.problem
	if f.founding {
		var named []members.Member
		for i, other := range f.founders {
			named = append(named, members.Member{ID: f.ids[i]})
			if f.ids[i] != f.ownID() && (other.incarnation == 0 || other.problem != nil) {
				report.Awaited = append(report.Awaited, f.ids[i])
			}
			problem = cmp.Or(problem, other.problem)
		}
		founding, err := f.draft(named)
		report.Configuration, problem = members.Configuration{Algorithm: f.algorithm, Places: members.First(founding).Places}, cmp.Or(problem, err)
	}
	if problem != nil {
		report.Problem = fmt.Errorf("the cluster cannot form: %w", problem)
	}
	return report
}

func (f *Forming) obstacle() error {
	switch pin := f.cfg.Pin; {
	case f.founding:
	case f.dialledBy != nil:
		return f.dialledBy
	case f.cfg.Mode == Standby:
	case !pin.IsZero() && f.cfg.Seed.Slot != 0:
		return fmt.Errorf("this directory was restored from a backup, which founds a new cluster, but the node is pinned to cluster %s; remove the pin", pin)
	case !pin.IsZero():
		return fmt.Errorf("this node is pinned to cluster %s and founds no other, but has met no member of it; start one, or give its address", pin)
	case f.cfg.Mode == Rejoin:
		return errors.New("this node has lost its data and founds no cluster, but has met no member of its own; " +
			"start one, or if none has its data, restore a backup into empty directories")
	}
	return nil
}
