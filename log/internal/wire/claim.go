package wire

import "github.com/heardof/heardof/log/internal/members"

// Claim is what a node says of itself when it connects. Two nodes can claim one
// ID: a copy of a data directory beside its original, or an empty directory
// beside the member that it would replace.
//
// It is sent by field position: only add fields, at the end.
type Claim struct {
	Member members.Member
	// Session names the node's present start. It is zero if its release does not say.
	Session uint64
	// Cluster is zero until the node belongs to one.
	Cluster members.ClusterID
	// Founders is a hash of the IDs of the cluster's founders, even while they are
	// forming it. It is zero for a node that only looks for a cluster.
	Founders uint64
	// Protocol is the version that the node's cluster has been raised to, or zero. The node
	// talks to no release that lacks it.
	Protocol uint16
	// Addr is the address that the node advertises. It is set only in the answer to a discovery.
	Addr string
}

// Verdict says what becomes of a node that claims an ID which another one holds.
type Verdict uint8

const (
	// Defer turns the newcomer away for now. It should ask again.
	Defer Verdict = iota
	// Prefer lets the newcomer in, and disconnects the holder.
	Prefer
	// Reject turns the newcomer away for good. Pass that on to the Rejected method of its replica.
	Reject
)
