package snapshots

import (
	"slices"

	"github.com/heardof/heardof/log/internal/wire"
)

// A witness has a checkpoint in place of a snapshot: a record with the ledger, and no file.
// Package witness says when to make one.

// Checkpoint makes c current, and drops the log up to it. Its slot must be stored and retired.
func (k *Keeper) Checkpoint(c wire.Snapshot) {
	k.adopt(c)
	k.compacted, k.disk.Lazily().Compacted = c.Slot, c.Slot
}

// Broken returns the slot that the current snapshot must reach to make up for damage, or zero if it does.
func (k *Keeper) Broken() uint64 {
	if slot := max(k.compacted, k.damaged); k.current.Slot < slot {
		return slot
	}
	return 0
}

// Hold keeps a peer's file that has just arrived, until it is passed to Adopt or Discard.
func (k *Keeper) Hold(s wire.Snapshot) {
	k.old = slices.DeleteFunc(k.old, func(o oldSnapshot) bool { return o.Sum == s.Sum })
}

// Adopt makes a peer's snapshot current, and keeps the log. That must have every slot after the snapshot.
func (k *Keeper) Adopt(s wire.Snapshot) {
	k.counts.Installed++
	k.adopt(s)
}
