package parttest

import (
	"fmt"
	"strings"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/rounds"
)

// Member returns the directory with a name. A name is an ID of one letter, and each prime
// after it makes another directory under that ID: b' could replace b.
func Member(name string) members.Member {
	return members.Member{ID: name[:1], Incarnation: members.Incarnation(len(name)<<8 + int(name[0]))}
}

// Configuration returns a configuration of the algorithm "majority". Places are names in
// order, such as "a b c:candidate d:nonvoter". A name without a role is a voter's.
func Configuration(epoch uint64, places string) members.Configuration {
	roles := map[string]members.Role{
		"": members.Voter, "candidate": members.Candidate, "nonvoter": members.NonVoter, "witness": members.Witness,
	}
	c := members.Configuration{Epoch: epoch, From: 1, Algorithm: "majority"}
	for place := range strings.FieldsSeq(places) {
		name, role, _ := strings.Cut(place, ":")
		c.Places = append(c.Places, members.Place{Member: Member(name), Role: roles[role]})
	}
	return c
}

// Founding returns the founding whose first configuration is Configuration(1, names).
func Founding(names string) members.Founding {
	c := Configuration(1, names)
	return members.Founding{Founders: members.Voters(c), Algorithm: c.Algorithm}
}

// Seats returns a set of seats.
func Seats(seats ...rounds.Process) (set rounds.Set) {
	for _, seat := range seats {
		set = set.With(seat)
	}
	return set
}

// Resolve knows algorithms that have traits and decide nothing, which serves every part but
// slots. "majority" needs a majority and "unanimous" all voters. "synchronous" is one that
// the log must refuse.
func Resolve(name string) (rounds.Algorithm, error) {
	if name != "majority" && name != "unanimous" && name != "synchronous" {
		return nil, fmt.Errorf("unknown algorithm %q", name)
	}
	type none struct{}
	return rounds.Define(name, func(n int) (rounds.Spec[none, none], error) {
		spec := rounds.Spec[none, none]{
			Init:     func(rounds.Value) none { return none{} },
			Decision: func(none) rounds.Option { return rounds.Option{} },
			Rounds: []rounds.Round[none, none]{{
				Send:   func(rounds.Context, none, rounds.Process) (none, bool) { return none{}, false },
				Update: func(rounds.Context, none, rounds.Mailbox[none]) none { return none{} },
				Ready:  func(rounds.Context, none, rounds.Mailbox[none]) bool { return false },
			}},
		}
		switch name {
		case "majority":
			spec.Crashes = (n - 1) / 2
		case "synchronous":
			spec.Synchronous = "it needs rounds in lock-step"
		}
		return spec, nil
	}), nil
}
