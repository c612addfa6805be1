package log

import (
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/rounds"
)

const (
	// MaxMembers is how many members a cluster may have, voters or not.
	MaxMembers = rounds.MaxProcesses
	// MaxID is the length in bytes of the longest ID.
	MaxID = 64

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
)

// Place is a member and its role.
type Place struct {
	Member Member
	Role   Role
}

// Configuration is the members and the algorithm of one epoch. A change that is
// decided in slot c takes effect at slot c+window. No replica takes part in a
// slot that far ahead, so whoever takes part in a slot knows its configuration.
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
// It is stored and sent by field position, and hashed into the cluster's ID.
type Founding struct {
	// Founders is sorted by ID.
	Founders  []Member
	Algorithm string
	// Seed is the Sum of the snapshot that the cluster starts from, or zero.
	Seed [32]byte
}

func (f *Founding) cluster() ClusterID {
	if len(f.Founders) == 0 {
		return ClusterID{}
	}
	sum := sha256.Sum256(codec.Append(nil, f))
	return ClusterID(sum[:len(ClusterID{})])
}

func (f *Founding) configuration() Configuration {
	c := Configuration{Epoch: 1, From: 1, Algorithm: f.Algorithm}
	for _, m := range f.Founders {
		c.Places = append(c.Places, Place{m, Voter})
	}
	return c
}

func (c *Configuration) search(id string) (int, bool) {
	return slices.BinarySearchFunc(c.Places, id, func(p Place, id string) int { return strings.Compare(p.Member.ID, id) })
}

// place returns the zero Place if no member has that ID.
func (c *Configuration) place(id string) Place {
	if i, found := c.search(id); found {
		return c.Places[i]
	}
	return Place{}
}

func (c *Configuration) has(m Member) bool { return c.place(m.ID).Member == m }

func (c *Configuration) voters() (voters []Member) {
	for _, p := range c.Places {
		if p.Role == Voter {
			voters = append(voters, p.Member)
		}
	}
	return voters
}

// next returns a successor to c that changes nothing yet.
func (c *Configuration) next() Configuration {
	return Configuration{Epoch: c.Epoch + 1, Algorithm: c.Algorithm, Places: slices.Clone(c.Places)}
}

// with returns the successor in which p takes the place of its ID.
func (c *Configuration) with(p Place) Configuration {
	next := c.without(p.Member.ID)
	i, _ := next.search(p.Member.ID)
	next.Places = slices.Insert(next.Places, i, p)
	return next
}

func (c *Configuration) without(id string) Configuration {
	next := c.next()
	next.Places = slices.DeleteFunc(next.Places, func(p Place) bool { return p.Member.ID == id })
	return next
}

func (m Member) valid() bool { return m.ID != "" && len(m.ID) <= MaxID && m.Incarnation != 0 }

func (c *Configuration) valid() bool {
	for i, p := range c.Places {
		if !p.Member.valid() || p.Role < Voter || p.Role > NonVoter ||
			(i > 0 && c.Places[i-1].Member.ID >= p.Member.ID) {
			return false
		}
	}
	return c.Epoch > 0 && len(c.Places) <= MaxMembers && len(c.voters()) > 0 && len(c.Algorithm) <= maxAlgorithmName
}
