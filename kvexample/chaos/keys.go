package main

import (
	"slices"
	"strconv"
	"sync"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// The cost of a check is exponential in the operations that overlap, and one
// whose outcome is unknown overlaps all that follow. So a key is retired at either limit.
const (
	maxKeyOperations = 200
	maxKeyOpen       = 8
	// maxUnchecked is how many retired keys may wait for their check before clients wait too.
	maxUnchecked = 64
)

type key struct {
	name    string
	history []operation
	running int // operations under way
	doubts  int // operations whose outcome is unknown
	retired bool
	seen    entry // in the latest answer
}

// keys hands out the keys in use, and passes on those that are retired and idle.
type keys struct {
	finished chan *key
	// The first busy slots of live are for the clients. Each further one is for a quiet shard.
	busy, shards int

	mu    sync.Mutex
	live  []*key   // nil where the next operation makes a new one
	names []string // of all that there have been
	tried int      // the numbers that have been tried for a name
}

func newKeys(busy, shards int) *keys {
	shards = max(shards, 1)
	return &keys{live: make([]*key, busy+shards-busyShards(shards)), busy: busy, shards: shards, finished: make(chan *key, maxUnchecked)}
}

func (ks *keys) quietSlots() (slots []int) {
	for i := ks.busy; i < len(ks.live); i++ {
		slots = append(slots, i)
	}
	return slots
}

// newName returns one that belongs to a busy shard, or to a quiet slot's own.
func (ks *keys) newName(slot int) string {
	for busy := busyShards(ks.shards); ; {
		name := "k" + strconv.Itoa(ks.tried)
		ks.tried++
		if shard := api.ShardOf(name, ks.shards); slot < ks.busy && shard < busy || slot >= ks.busy && shard == busy+slot-ks.busy {
			ks.names = append(ks.names, name)
			return name
		}
	}
}

// begin returns a slot's key for one operation, and what it was last seen to hold.
func (ks *keys) begin(i int) (*key, entry) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	if ks.live[i] == nil {
		ks.live[i] = &key{name: ks.newName(i)}
	}
	k := ks.live[i]
	k.running++
	if k.running+k.doubts >= maxKeyOpen || k.running+len(k.history) >= maxKeyOperations {
		k.retired, ks.live[i] = true, nil
	}
	return k, k.seen
}

// end takes the operation, and any reads that have followed it up.
func (ks *keys) end(k *key, op operation, reads ...operation) {
	ks.mu.Lock()
	k.history, k.running = append(append(k.history, op), reads...), k.running-1
	switch op.Answer.Outcome {
	case unknown:
		k.doubts++
	case done:
		k.seen = op.Answer.Entry
	}
	finished := k.retired && k.running == 0
	ks.mu.Unlock()
	if finished {
		ks.finished <- k
	}
}

// close retires the rest, once no operation is under way or will begin.
func (ks *keys) close() {
	for _, k := range slices.DeleteFunc(ks.live, func(k *key) bool { return k == nil }) {
		ks.finished <- k
	}
	close(ks.finished)
}
