package forming

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/rounds"
)

// Each founder says only whether it is a witness itself. Who is one becomes part of the founding,
// and so of the pledge on which all must agree.

func (f *Forming) ownRole() members.Role {
	if pledged := members.PlaceOf(members.First(f.identity.Founding()), f.ownID()); pledged.Role != 0 {
		return pledged.Role
	}
	if f.cfg.Witness {
		return members.Witness
	}
	return members.Voter
}

// unseededWitness reports whether a founder goes by the others' backup, if they have one. It needs
// only the ledger of that, which it gets from them like any that it has missed.
func unseededWitness(role members.Role, seed [32]byte) bool {
	return role == members.Witness && seed == [32]byte{}
}

// draft returns the founding of the given directories as they were last heard, or why there can be none.
func (f *Forming) draft(all []members.Member) (members.Founding, error) {
	founding, heard := members.Founding{Founders: all, Algorithm: f.algorithm}, slices.Clone(f.founders)
	heard[slices.Index(f.ids, f.ownID())] = founder{incarnation: f.peers.Self().Incarnation, role: f.ownRole(), seed: f.cfg.Seed.Sum}
	var earlier string
	for i, h := range heard {
		if h.role == members.Witness {
			founding.Witnesses = founding.Witnesses.With(rounds.Process(i))
		} else if h.role == 0 && h.incarnation != 0 {
			earlier = f.ids[i]
		}
		founding.Seed = cmp.Or(founding.Seed, h.seed)
	}
	if founding.Witnesses == 0 {
		return founding, nil
	}
	if earlier != "" {
		return founding, fmt.Errorf("a witness needs protocol version 2, and %q runs an earlier release; upgrade it, and empty its directory", earlier)
	}
	if slices.ContainsFunc(heard, func(h founder) bool {
		return h.incarnation != 0 && h.seed != founding.Seed && !unseededWitness(h.role, h.seed)
	}) {
		return founding, errors.New("the full founders were not restored from the same backup")
	}
	_, err := f.cfg.Resolve.Epoch(members.First(founding), f.peers.Self())
	return founding, err
}
