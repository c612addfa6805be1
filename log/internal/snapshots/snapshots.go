// Package snapshots says when to take a snapshot, which files to keep, and how much of
// the log to drop behind them. It also serves the files to peers.
//
// Invariant: a crash at any moment finds a whole snapshot and every decision after it.
// It holds because a file becomes the current one by a write, which comes after the
// slots that the file covers or replaces them in one step. The file before is discarded only when that write is
// durable, and the log is compacted no further than the current file.
package snapshots

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// retryTicks is how long after a failure no snapshot is taken unasked.
const retryTicks = 10 * timing.SuspectTicks

// Config says when to take snapshots. Package log explains the fields.
type Config struct {
	Bytes, Commands uint64
	ChunkBytes      int
}

// WithDefaults fills in the zero fields.
func (c Config) WithDefaults() Config {
	return Config{Bytes: cmp.Or(c.Bytes, 64<<20), Commands: cmp.Or(c.Commands, 1<<20), ChunkBytes: cmp.Or(c.ChunkBytes, 2<<20)}
}

// Keeper looks after a replica's snapshot files.
type Keeper struct {
	cfg   Config
	out   *effect.Queue
	disk  *gate.Disk
	peers *peers.Table

	current wire.Snapshot
	gate    gate.Gate // of the write that records it
	spoiled bool      // its file is damaged
	old     []oldSnapshot

	taking    bool          // the runtime is writing one
	taken     wire.Snapshot // written, but its slots are not all stable and retired
	wanted    uint64        // a snapshot of this slot or a later one has been asked for
	notBefore uint64        // one has failed: take none unasked before this tick

	compacted uint64 // the decisions up to here are gone
	floor     uint64 // those up to here are to go, once no peer needs them
	damaged   uint64 // the last stored decision that was found unreadable

	total volume // committed since this replica started
	base  volume // what total was when the current snapshot was begun
	marks []mark // where recent snapshots were begun, in order

	counts Counts
}

// oldSnapshot is a file to be discarded, once the write that replaced it has passed gate.
type oldSnapshot struct {
	wire.Snapshot
	gate gate.Gate
}

// Counts are totals since the replica started.
type Counts struct {
	// Taken are the snapshots that it took, and Installed those that it got from peers.
	Taken, Installed uint64
	// Repairs are the times that it found a decision or a snapshot damaged.
	Repairs uint64
}

// New returns the Keeper of a store with that snapshot, whose log is compacted up to a slot.
func New(cfg Config, current wire.Snapshot, compacted uint64, out *effect.Queue, disk *gate.Disk, table *peers.Table) *Keeper {
	return &Keeper{cfg: cfg, current: current, compacted: compacted, out: out, disk: disk, peers: table}
}

// Current returns the snapshot that the store goes by. Its Slot is zero if there is none.
func (k *Keeper) Current() wire.Snapshot { return k.current }

// Counts returns the totals.
func (k *Keeper) Counts() Counts { return k.counts }

// Idle reports whether no snapshot is being taken, waits to be recorded or removed, or has just failed.
func (k *Keeper) Idle() bool {
	return !k.taking && k.taken.Slot == 0 && len(k.old) == 0 && k.peers.Now() >= k.notBefore
}

// Want has a snapshot taken that covers a slot, unless there is one.
func (k *Keeper) Want(slot uint64) { k.wanted = max(k.wanted, slot) }

// Awaited reports whether a snapshot has been asked for, or is needed to make up for damage.
func (k *Keeper) Awaited() bool { return k.asked() || k.needsRepair() }

func (k *Keeper) asked() bool       { return k.wanted > k.current.Slot }
func (k *Keeper) needsRepair() bool { return k.spoiled || k.Broken() != 0 }

// Covers reports whether the store durably goes by a snapshot of that slot or a later one.
func (k *Keeper) Covers(slot uint64) bool { return k.current.Slot >= slot && k.disk.Passed(k.gate) }

// Order reports whether a snapshot is due. If so, the caller must have the runtime take one
// of slot decided, and report it to [Keeper.Captured].
func (k *Keeper) Order(decided uint64) bool {
	// A large state is not written out for each few commands: the log must
	// first have grown in proportion, which bounds the bytes written for each.
	bytes, commands := k.total.bytes-k.base.bytes, k.total.commands-k.base.commands
	grown := (bytes >= k.cfg.Bytes || commands >= k.cfg.Commands) && bytes >= uint64(k.current.Size)/2
	due := k.asked() || ((grown || k.needsRepair()) && k.peers.Now() >= k.notBefore)
	if !due || k.taking || k.taken.Slot != 0 {
		return false
	}
	k.taking = true
	k.marks = append(k.marks[max(0, len(k.marks)+1-maxMarks):], mark{decided, k.total})
	return true
}

// Captured takes the snapshot that was ordered, whose file is durable.
func (k *Keeper) Captured(taken wire.Snapshot) {
	k.taking, k.taken = false, taken
	k.disk.Hasten()
}

// Failed says that the snapshot that was ordered could not be taken.
func (k *Keeper) Failed() { k.taking, k.wanted, k.notBefore = false, 0, k.peers.Now()+retryTicks }

// Keep moves each file on as far as it can go. It takes the last slots that are retired and
// applied, and the Sum of a snapshot that is on its way here, or zero.
func (k *Keeper) Keep(retired, applied uint64, incoming [32]byte) {
	if taken := k.taken; taken.Slot != 0 && taken.Slot <= min(k.disk.Stable(), retired) {
		k.taken = wire.Snapshot{}
		if taken.Slot < k.current.Slot { // a peer's has overtaken it
			k.Discard(taken)
		} else {
			k.floor = max(k.floor, k.current.Slot)
			k.base = k.marks[slices.IndexFunc(k.marks, func(m mark) bool { return m.slot >= taken.Slot })].volume
			k.counts.Taken++
			k.adopt(taken)
			k.Compact()
		}
	}
	k.old = slices.DeleteFunc(k.old, func(o oldSnapshot) bool {
		// The same file may be in use again, or about to be.
		if o.Sum == k.current.Sum || o.Sum == k.taken.Sum || o.Sum == incoming {
			return o.Sum == k.current.Sum
		}
		fetched := k.peers.Any(func(p *peers.Peer) bool { return fetching(p) && p.Beat().Fetching == o.Slot })
		// A snapshot that is being taken may come out as the very same file.
		if !k.disk.Passed(o.gate) || k.taking || applied < o.Slot || (fetched && o.Slot >= k.compacted) {
			return false
		}
		k.out.Discards = append(k.out.Discards, o.Snapshot)
		return true
	})
}

// Discard has a file removed that the store does not go by, once nobody needs it.
func (k *Keeper) Discard(s wire.Snapshot) {
	if !s.Checkpoint {
		k.old = append(k.old, oldSnapshot{Snapshot: s})
	}
}

// adopt makes a file the current snapshot.
func (k *Keeper) adopt(next wire.Snapshot) {
	w, g := k.disk.Urgently()
	if k.current.Slot != 0 && !k.current.Checkpoint {
		k.old = append(k.old, oldSnapshot{k.current, g})
	}
	w.Snapshot, k.current, k.gate, k.spoiled, k.out.Changed = &next, next, g, false, true
}

// Install takes a peer's snapshot in place of the log up to it, and reports whether the
// store now goes by it. One that ends before the store's log begins would leave a gap, so
// it only gives a mending replica a state to go on from, and is then discarded.
func (k *Keeper) Install(s wire.Snapshot) (adopted bool) {
	k.base = k.total
	k.counts.Installed++
	if s.Slot < k.compacted {
		k.Discard(s)
		return false
	}
	k.adopt(s)
	w := k.disk.Lazily()
	w.Decisions, w.Retired, w.Compacted, k.compacted = nil, s.Slot, s.Slot, s.Slot
	return true
}

// Spoil has a damaged file replaced by a new snapshot of the state in memory.
func (k *Keeper) Spoil(sum [32]byte) {
	if sum == k.current.Sum && k.current.Size != 0 && !k.spoiled {
		k.spoiled = true
		k.counts.Repairs++
	}
}
