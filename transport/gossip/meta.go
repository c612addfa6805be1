package gossip

import (
	"encoding/binary"
	"math"
)

// meta is what a node gossips about itself: a version byte, then its priority
// as a big-endian int64. Later versions may only append.
type meta []byte

const (
	metaVersion = 1
	metaSize    = 9
)

func encodeMeta(priority int) meta {
	return binary.BigEndian.AppendUint64([]byte{metaVersion}, uint64(priority))
}

// priority ranks a node last if its meta is unreadable.
func (m meta) priority() int64 {
	if len(m) < metaSize || m[0] < metaVersion {
		return math.MinInt64
	}
	return int64(binary.BigEndian.Uint64(m[1:]))
}

// NodeMeta implements memberlist.Delegate.
func (m meta) NodeMeta(int) []byte { return m }

// NotifyMsg implements memberlist.Delegate.
func (meta) NotifyMsg([]byte) {}

// GetBroadcasts implements memberlist.Delegate.
func (meta) GetBroadcasts(int, int) [][]byte { return nil }

// LocalState implements memberlist.Delegate.
func (meta) LocalState(bool) []byte { return nil }

// MergeRemoteState implements memberlist.Delegate.
func (meta) MergeRemoteState([]byte, bool) {}
