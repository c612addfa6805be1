package snapshots

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
)

// As a rule the log keeps the stretch since the snapshot before the current one, so that a
// short absence costs a peer no transfer. A peer that is catching up holds on to more, up
// to a bound.
const (
	// slotOverhead is roughly what a store keeps for a slot beside its batch.
	slotOverhead = 128
	// A lagging peer holds back compaction by up to retainedShare times the
	// larger of a snapshot and the log between two, and by up to maxMarks snapshots.
	retainedShare = 3
	maxMarks      = 64
	// pinTicks is how long a snapshot is kept for a peer that has fallen silent while fetching it.
	pinTicks = 20 * timing.SuspectTicks
)

// volume measures a stretch of the log.
type volume struct{ bytes, commands uint64 }

// mark is how much had been committed when the snapshot of a slot was begun.
type mark struct {
	slot uint64
	volume
}

// StoredBytes returns roughly how much of a store a slot takes.
func StoredBytes(batchBytes int) uint64 { return uint64(batchBytes) + slotOverhead }

// Count notes a committed slot.
func (k *Keeper) Count(batchBytes int, commands uint64) {
	k.total.bytes += StoredBytes(batchBytes)
	k.total.commands += commands
}

// Compacted returns the last slot whose decision the store has dropped.
func (k *Keeper) Compacted() uint64 { return k.compacted }

// Damaged says that a stored decision cannot be read. A new snapshot then takes the place
// of the log up to it, so that the slot is never passed over as if it were not there.
func (k *Keeper) Damaged(slot uint64) {
	if slot > k.damaged {
		k.damaged = slot
		k.counts.Repairs++
	}
}

// fetching reports whether p is, or lately was, taking in a snapshot.
func fetching(p *peers.Peer) bool { return p.Beat().Fetching != 0 && p.Silence() <= pinTicks }

// CompactAll is Compact without the stretch that is kept behind the current snapshot.
func (k *Keeper) CompactAll() {
	k.floor = k.current.Slot
	k.Compact()
}

// forWitnesses returns how far the log may be dropped without leaving behind a witness that has lately voted, even
// one that has just crashed. That would have to jump, and so drop all the log that it keeps for another full voter.
func (k *Keeper) forWitnesses() uint64 {
	upTo := k.floor
	for _, p := range k.peers.All() {
		if has := p.Beat().Stable; p.Witness() && has >= k.compacted && has+2*members.Window >= k.floor {
			upTo = min(upTo, has)
		}
	}
	return upTo
}

// Compact drops as much of the log as is no longer needed.
func (k *Keeper) Compact() {
	upTo := k.floor
	for _, p := range k.peers.All() {
		b := p.Beat()
		has := max(b.Stable, b.Fetching)
		if has < k.compacted {
			has = b.Decided // it has installed a snapshot, and is about to store that
		}
		if b.Stateless && b.Fetching != 0 {
			has = b.Fetching // a file goes with the log after it, and a former witness fetches one that is behind its own log
		}
		if has >= k.compacted && (p.Alive() || fetching(p)) {
			upTo = min(upTo, has)
		}
	}
	retained := retainedShare * max(k.cfg.Bytes, uint64(k.current.Size))
	for i, m := range k.marks {
		if k.total.bytes-m.bytes > retained || (i == 0 && len(k.marks) == maxMarks) {
			upTo = max(upTo, min(m.slot, k.floor))
		}
	}
	upTo = min(upTo, k.forWitnesses())
	if upTo = min(max(upTo, k.damaged), k.current.Slot); upTo > k.compacted {
		k.compacted, k.disk.Lazily().Compacted, k.out.Changed = upTo, upTo, true
	}
}
