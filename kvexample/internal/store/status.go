package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// Status returns the node's view of its cluster. That of a sharded store has the roll's members and algorithm,
// the first shard's coordinator and term, the sum of what the shards have applied, and the worst of the rest.
// Its second result is nil unless the store is sharded.
func (s *Store) Status() (rsm.Status, *api.Shards) {
	st := s.Roll.Status()
	if !s.Sharded() {
		return st, nil
	}
	roll, sum := st, &api.Shards{Count: s.count, Coordinators: map[string]int{}, Troubled: []api.ShardTrouble{}}
	shards, err := s.Shards()
	if errors.Is(err, ErrDisagreement) {
		st.Problem = err
	}
	for _, m := range st.Members {
		st.Problem = cmp.Or(st.Problem, s.disagreement(st.ID, m))
	}
	st.Coordinator, st.Applied = "", 0
	applied, standbys := map[string]uint64{}, 0
	for _, shard := range shards {
		var own rsm.Status
		if shard.Err() == nil {
			own = shard.Node.Status()
		}
		if shard.Number == 0 {
			st.Coordinator, st.Term = own.Coordinator, own.Term
		}
		st.Applied, st.Spare = st.Applied+own.Applied, min(st.Spare, own.Spare)
		st.Fetching, st.Indispensable = cmp.Or(st.Fetching, own.Fetching), cmp.Or(st.Indispensable, own.Indispensable)
		st.Divergence = cmp.Or(st.Divergence, s.Blame(shard, own.Divergence))
		for _, m := range own.Members {
			applied[m.ID] += m.Applied
		}
		if own.Standby {
			standbys++
		}
		if own.Coordinator != "" {
			sum.Coordinators[own.Coordinator]++
		}
		if own.Ready {
			sum.Ready++
		}
		difference := differ(own, roll)
		if difference != nil {
			sum.Uneven++
		}
		if err := cmp.Or(shard.Err(), own.Problem, unready(own), difference); err != nil && len(sum.Troubled) < maxNamed {
			sum.Troubled = append(sum.Troubled, api.ShardTrouble{Shard: shard.Number, Problem: err.Error()})
		}
	}
	for i, m := range st.Members {
		st.Members[i].Applied = applied[m.ID]
	}
	st.Ready, st.Standby = st.Ready && sum.Ready == s.count, st.Standby || standbys == s.count
	return st, sum
}

func unready(st rsm.Status) error {
	switch {
	case st.Ready:
		return nil
	case len(st.Awaited) > 0:
		return fmt.Errorf("it awaits the founders %q", st.Awaited)
	case st.Standby || st.Cluster == "":
		return errors.New("this node is no member of it yet")
	case st.Coordinator == "" || st.Spare < 0:
		return errors.New("it has no coordinator or no quorum")
	}
	return errors.New("this node is catching up, or awaits its vote")
}

// differ says how a shard's members or algorithm differ from the roll's, or is nil.
func differ(shard, roll rsm.Status) error {
	same := func(a, b rsm.Member) bool { return a.ID == b.ID && a.Role == b.Role }
	if len(shard.Members) == 0 || shard.Algorithm == roll.Algorithm && slices.EqualFunc(shard.Members, roll.Members, same) {
		return nil
	}
	var members []string
	for _, m := range shard.Members {
		members = append(members, m.ID+"="+m.Role.String())
	}
	return fmt.Errorf("it runs %s with the members %v, so a change is unfinished", shard.Algorithm, members)
}
