// Package marks has the rules by which a host remembers the groups that were deleted, and
// those from which it was removed. It does no I/O.
//
// Invariant: a mark never covers the data of another cluster than the one that was deleted. It
// holds because a mark names, beside the group, either the cluster's ID or the directory of one of
// its founders, and both are drawn anew whenever a group is founded.
package marks

import (
	"slices"

	"github.com/heardof/heardof/internal/founding"
	"github.com/heardof/heardof/log"
)

// Key says which group of a name is meant. Founder is set only if Cluster is zero.
//
// It is stored and sent by field position, and as part of a Mark: do not change it.
type Key struct {
	Name    string
	Cluster log.ClusterID
	// Founder is the directory of a host on which the group had not formed.
	Founder log.Member
}

// Mark says that a group is deleted, or that this host has left it.
//
// It is stored and sent by field position: only add fields, at the end.
type Mark struct {
	Key Key
	// Members are the IDs of the group's hosts in that Epoch, and Voters those that count toward a quorum.
	Epoch           uint64
	Members, Voters []string
	// Called says that the deletion was asked for on the host that made the mark.
	Called bool

	// The rest concerns only the host that keeps the mark.

	// Left says that the group goes on without this host.
	Left bool
	// Held says that this host had data of the group.
	Held bool
	// Serial orders the marks of a Book.
	Serial uint64
}

// Holding is what a host has under a group's name. The zero Holding is covered by no mark.
type Holding struct {
	Self log.Member
	// Pledge is the cluster that the data is bound to, if any. Cluster is the same once that has formed.
	Pledge, Cluster log.ClusterID
	// Founders are those that the host is pledged to, and Heard those that it has heard before that.
	Founders, Heard []log.Member
	Latest          log.Configuration
}

// HoldingOf reads a stored identity.
func HoldingOf(id *log.Identity) Holding {
	f := &id.Founding
	h := Holding{Self: id.Self, Pledge: founding.ID(f.Founders, f.Algorithm, f.Seed, f.Witnesses), Founders: f.Founders, Latest: id.Latest}
	if id.Formed {
		h.Cluster = h.Pledge
	}
	return h
}

// Has reports whether a host is a member, as far as this one knows.
func (h *Holding) Has(host string) bool {
	return slices.ContainsFunc(h.Latest.Places, func(p log.Place) bool { return p.Member.ID == host })
}

// Mark returns the mark that the holding leaves behind.
func (h *Holding) Mark(name string) Mark {
	m := Mark{Key: Key{Name: name, Cluster: h.Cluster}, Epoch: h.Latest.Epoch, Held: true}
	if h.Cluster.IsZero() {
		m.Key.Founder = h.Self
		for _, f := range h.Founders {
			m.Members = append(m.Members, f.ID)
		}
		return m
	}
	for _, p := range h.Latest.Places {
		if m.Members = append(m.Members, p.Member.ID); p.Role == log.Voter || p.Role == log.Witness {
			m.Voters = append(m.Voters, p.Member.ID)
		}
	}
	return m
}

// Covers reports whether a host must delete what it holds under the mark's name.
func (m *Mark) Covers(h *Holding) bool {
	switch k := &m.Key; {
	case m.Left:
		return false
	case !k.Cluster.IsZero():
		return k.Cluster == h.Pledge
	case len(h.Founders) > 0:
		return slices.Contains(h.Founders, k.Founder)
	default:
		// A founder that has only heard the deleted one has no data. Its own mark stops no
		// further founders that are as free, since those may have begun the next group.
		return m.Called && slices.Contains(h.Heard, k.Founder)
	}
}

// Shared returns the mark as other hosts are told it.
func (m Mark) Shared() Mark {
	m.Held, m.Serial = false, 0
	return m
}

// Ends reports whether the group can commit no more once these hosts have deleted it. Every
// algorithm needs more than half of the voters.
func (m *Mark) Ends(deleted func(host string) bool) bool {
	left := 0
	for _, id := range m.Voters {
		if !deleted(id) {
			left++
		}
	}
	return 2*left <= len(m.Voters)
}
