package api

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// MaxShards is the most that a cluster may have.
const MaxShards = 10_000

// MetaShards is the key of a member's number of shards in its metadata.
const MetaShards = "shards"

// ShardOf returns the number of a key's shard, from 0 to shards-1. Stored data depends
// on it, so it never changes.
func ShardOf(key string, shards int) int {
	if shards == 1 {
		return 0
	}
	sum := sha256.Sum256([]byte(key))
	return int(binary.BigEndian.Uint64(sum[:]) % uint64(shards))
}

// Shards is what the status of a sharded cluster says of the shards.
type Shards struct {
	Count int `json:"count"`
	Ready int `json:"ready"`
	// Uneven counts those whose members or algorithm differ from the cluster's, as after a change that failed in part.
	Uneven int `json:"uneven"`
	// Coordinators says how many each node coordinates.
	Coordinators map[string]int `json:"coordinators"`
	// Troubled has the first 20 that are not ready, or uneven.
	Troubled []ShardTrouble `json:"troubled"`
}

// ShardTrouble says what is wrong with one shard.
type ShardTrouble struct {
	Shard   int    `json:"shard"`
	Problem string `json:"problem"`
}

func (s *Shards) String() string {
	var counts []string
	for _, id := range slices.Sorted(maps.Keys(s.Coordinators)) {
		counts = append(counts, fmt.Sprintf("%d by %s", s.Coordinators[id], id))
	}
	text := fmt.Sprintf("Shards: %d of %d are ready.", s.Ready, s.Count)
	if len(counts) > 0 {
		text += " Coordinated: " + strings.Join(counts, ", ") + "."
	}
	if s.Uneven > 0 {
		text += fmt.Sprintf(" In %d, the members or the algorithm differ.", s.Uneven)
	}
	for _, t := range s.Troubled {
		text += fmt.Sprintf("\n  Shard %d: %s", t.Shard, t.Problem)
	}
	return text
}
