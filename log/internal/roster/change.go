package roster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
)

// Runnable returns why the log cannot run c's algorithm with c's voters, or nil.
func (r *Roster) Runnable(c members.Configuration) error {
	_, err := r.cfg.Resolve.Epoch(c, r.peers.Self())
	return err
}

// Objection returns why the cluster could not go on as next, or nil. A change cannot
// be taken back without a quorum, so one that would leave none alive is refused.
func (r *Roster) Objection(next members.Configuration) error {
	if len(members.Voters(next)) == 0 {
		return errors.New("it would leave no voter")
	}
	if members.Count(next, members.Voter) == 0 {
		return errors.New("it would leave witnesses as the only voters, and they hold no state")
	}
	if !members.Valid(next) {
		return errors.New("a name in it is too long")
	}
	e, err := r.cfg.Resolve.Epoch(next, r.peers.Self())
	if err != nil {
		return err
	}
	introduced := next.Algorithm != r.peers.Epoch().Configuration.Algorithm && slices.Contains(r.cfg.OwnAlgorithms, next.Algorithm)
	var absent []string
	for _, place := range next.Places {
		switch p := r.peers.Find(place.Member); {
		case p == nil:
		case introduced && !slices.Contains(p.Algorithms, next.Algorithm):
			return fmt.Errorf("%q is not known to have the algorithm %s", p.ID(), next.Algorithm)
		case members.Votes(place.Role) && (!p.Linked() || p.Beat().Mending || (p.Beat().Idle && p.Beat().Unfit)):
			absent = append(absent, p.ID())
		}
	}
	if len(e.Voters)-len(absent) < e.Quorum {
		return fmt.Errorf("it would leave no live quorum: %s needs %d of %d voters, and this node cannot reach %q",
			next.Algorithm, e.Quorum, len(e.Voters), absent)
	}
	return r.stateObjection(e)
}
