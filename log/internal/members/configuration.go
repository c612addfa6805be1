package members

import (
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/founding"
	"github.com/heardof/heardof/rounds"
)

const (
	// MaxMembers is how many members a cluster may have, voters or not.
	MaxMembers = rounds.MaxProcesses
	// MaxID is the length in bytes of the longest ID.
	MaxID = 64
	// Window is how many slots beyond its last committed one a replica takes part
	// in. It is part of the protocol: all replicas must have the same.
	Window = 64

	maxAlgorithmName = 256
)

// Role is a member's part in the cluster. The numbers are stored and sent.
type Role uint8

const (
	// Voter takes part in the algorithm.
	Voter Role = iota + 1
	// Candidate learns the decisions, and becomes a Voter once it has caught up.
	Candidate
	// NonVoter learns the decisions, and stays as it is.
	NonVoter
	// Witness takes part in the algorithm and keeps the recent log, but has no state
	// machine. A member in any other role is called full.
	Witness
)

// Votes reports whether a member in that role has a seat.
func Votes(r Role) bool { return r == Voter || r == Witness }

// Place is a member and its role.
type Place struct {
	Member Member
	Role   Role
}

// Configuration is the members and the algorithm of one epoch. A change that is
// decided in slot c takes effect at slot c+64, the first that no replica can have
// taken part in without knowing of the change.
//
// It is stored and sent by field position: only add fields, at the end.
type Configuration struct {
	// Epoch counts configurations from 1, and From is the first slot of this one.
	Epoch, From uint64
	Algorithm   string
	// Places are sorted by ID.
	Places []Place
}

// Founding is what the founders of a cluster agree on.
//
// It is stored and sent by field position, and ClusterOf hashes each field into the cluster's ID.
type Founding struct {
	// Founders is sorted by ID.
	Founders  []Member
	Algorithm string
	// Seed is the Sum of the snapshot that the cluster starts from, or zero.
	Seed [32]byte
	// Witnesses are those of the Founders, by position. A cluster that has any begins in protocol version 2.
	Witnesses rounds.Set
}

// ClusterOf returns the ID of the cluster that f founds, or zero if f has no founders.
func ClusterOf(f Founding) ClusterID {
	return founding.ID(f.Founders, f.Algorithm, f.Seed, f.Witnesses)
}

// First returns a cluster's first configuration, in which all founders vote.
func First(f Founding) Configuration {
	c := Configuration{Epoch: 1, From: 1, Algorithm: f.Algorithm}
	for i, m := range f.Founders {
		role := Voter
		if i < MaxMembers && f.Witnesses.Has(rounds.Process(i)) {
			role = Witness
		}
		c.Places = append(c.Places, Place{m, role})
	}
	return c
}

func search(c Configuration, id string) (int, bool) {
	return slices.BinarySearchFunc(c.Places, id, func(p Place, id string) int { return strings.Compare(p.Member.ID, id) })
}

// PlaceOf returns the place with that ID, or the zero Place if there is none.
func PlaceOf(c Configuration, id string) Place {
	for i := range c.Places { // faster than a binary search among so few, and every event asks
		if c.Places[i].Member.ID == id {
			return c.Places[i]
		}
	}
	return Place{}
}

// HasID reports whether some directory is a member of c under that ID.
func HasID(c Configuration, id string) bool { return PlaceOf(c, id).Role != 0 }

// Has reports whether m is a member of c, in any role.
func Has(c Configuration, m Member) bool {
	p := PlaceOf(c, m.ID)
	return p.Role != 0 && p.Member == m
}

// Voters returns the members that vote, witnesses included, sorted by ID.
func Voters(c Configuration) (voters []Member) {
	for _, p := range c.Places {
		if Votes(p.Role) {
			voters = append(voters, p.Member)
		}
	}
	return voters
}

// Count returns how many members of c have a role.
func Count(c Configuration, r Role) (n int) {
	for _, p := range c.Places {
		if p.Role == r {
			n++
		}
	}
	return n
}

// Next returns a successor to c that changes nothing yet.
func Next(c Configuration) Configuration {
	return Configuration{Epoch: c.Epoch + 1, Algorithm: c.Algorithm, Places: slices.Clone(c.Places)}
}

// With returns the successor to c that has p, in place of any member with p's ID.
func With(c Configuration, p Place) Configuration {
	next := Without(c, p.Member.ID)
	i, _ := search(next, p.Member.ID)
	next.Places = slices.Insert(next.Places, i, p)
	return next
}

// Without returns the successor to c that lacks the member with that ID.
func Without(c Configuration, id string) Configuration {
	next := Next(c)
	next.Places = slices.DeleteFunc(next.Places, func(p Place) bool { return p.Member.ID == id })
	return next
}

// Valid reports whether c is well formed. Check every configuration that comes
// from a peer or a file, as the other functions rely on its order and its limits.
func Valid(c Configuration) bool {
	for i, p := range c.Places {
		if !Named(p.Member) || p.Role < Voter || p.Role > Witness ||
			(i > 0 && c.Places[i-1].Member.ID >= p.Member.ID) {
			return false
		}
	}
	return c.Epoch > 0 && len(c.Places) <= MaxMembers && Count(c, Voter) > 0 && len(c.Algorithm) <= maxAlgorithmName
}
