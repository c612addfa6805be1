package log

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
