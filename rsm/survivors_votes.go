package rsm

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
)

// chooseVotes returns the survivor whose votes follow the pool's decisions best. A command is
// acknowledged before its decision is stored, so a vote may be all that is left of it.
func (p *pool) chooseVotes() (*survivor, error) {
	var voters []*survivor
	for _, s := range p.survivors {
		store := p.storeOf(s)
		stored, _ := store.Load() // a pooledStore has it in memory
		replica, err := lastReplica(stored, store, p.cfg, skipCommit)
		if err != nil {
			p.leaveOut("the votes of "+s.String(), err)
			continue
		}
		if st := replica.Status(); !st.Stateless { // else it is a copy from before its member became a witness
			s.phase, s.votes = st.Phase, replica.Salvage()
			voters = append(voters, s)
		}
	}
	if len(voters) == 0 {
		return nil, errors.Join(errors.New("the log cannot be replayed"), errors.Join(p.damage...))
	}
	best, contested := bestVotes(voters)
	first, last := p.decided+1, p.decided+uint64(len(best.votes))
	switch {
	case len(best.votes) == 0:
		p.note("Found no votes for the slots after %d.", p.decided)
	case contested:
		p.note("Took the votes of %v for slots %d to %d. Others voted for other commands there, but in no later phase.", best, first, last)
	default:
		p.note("Took the votes of %v for slots %d to %d, as they go furthest.", best, first, last)
	}
	return best, nil
}

// bestVotes goes through the slots, and in each keeps the voters that agree with the strongest vote.
// A vote for commands is stronger than one for none, which may only mean that the voter had heard of
// none. Then a later phase is stronger, then a vote that more share, then one that more votes follow.
func bestVotes(voters []*survivor) (best *survivor, contested bool) {
	for i := 0; ; i++ {
		left := slices.DeleteFunc(slices.Clone(voters), func(s *survivor) bool { return len(s.votes) <= i })
		if len(left) == 0 {
			return voters[0], contested
		}
		agreeing := func(with *survivor) []*survivor {
			return slices.DeleteFunc(slices.Clone(left), func(s *survivor) bool { return !reflect.DeepEqual(s.votes[i].Bundles, with.votes[i].Bundles) })
		}
		hasCommands := func(s *survivor) int { return min(len(s.votes[i].Bundles), 1) }
		voters = agreeing(slices.MaxFunc(left, func(a, b *survivor) int {
			return cmp.Or(cmp.Compare(hasCommands(a), hasCommands(b)), cmp.Compare(a.phase, b.phase),
				cmp.Compare(len(agreeing(a)), len(agreeing(b))), cmp.Compare(len(a.votes), len(b.votes)))
		}))
		contested = contested || slices.ContainsFunc(left, func(s *survivor) bool { return hasCommands(s) > 0 && !slices.Contains(voters, s) })
	}
}
