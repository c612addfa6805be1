// Package members says who is in a cluster: members, their configurations, and the
// epochs in which those hold.
//
// Two words recur in all parts. A directory is one store, with its own incarnation. A
// start is one run of a replica on a directory, and its session is the number of that run.
//
// Invariant: a replica that takes part in a slot knows that slot's configuration.
// It holds because a change decided in slot c takes effect at slot c+[Window], and
// no replica takes part in a slot that far beyond the last one it has committed.
// Otherwise two replicas could count different quorums for one slot, and decide
// it twice.
//
// Package log exports most of these types, and with them every method. That is
// why the operations on them are functions.
package members

import (
	"encoding/hex"
	"fmt"
)

// Incarnation tells apart the data directories that have been used under one
// ID. It is drawn at random when a directory is created, and is never zero.
type Incarnation uint64

// String returns the incarnation in hexadecimal.
func (i Incarnation) String() string { return fmt.Sprintf("%016x", uint64(i)) }

// Member is one data directory under one ID. Votes belong to the pair, so a
// node that has lost its disk cannot be taken for the one that made promises.
type Member struct {
	ID          string
	Incarnation Incarnation
}

// ClusterID is derived from the founders' incarnations. It is zero until the
// cluster has formed.
type ClusterID [16]byte

// IsZero reports whether c names no cluster.
func (c ClusterID) IsZero() bool { return c == ClusterID{} }

// String returns the ID in hexadecimal.
func (c ClusterID) String() string { return hex.EncodeToString(c[:]) }

// Named reports whether m has an ID of a legal length, and an incarnation.
func Named(m Member) bool { return m.ID != "" && len(m.ID) <= MaxID && m.Incarnation != 0 }

// NotAMember returns the error for a node that takes itself for a member and is none.
func NotAMember(id string) error {
	return fmt.Errorf("the cluster has no member %q; to add one, start it with the address of a member to join", id)
}
