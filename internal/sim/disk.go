package sim

import (
	"errors"
	"io"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// disk is a store that can rot and go back in time.
type disk struct {
	storage.Memory
	writes      []*log.Write
	rottenSlots []uint64
	rottenFile  [32]byte
	rolledBack  bool
}

// record is Write, and keeps w so that the disk can be copied.
func (d *disk) record(w *log.Write) error {
	d.writes = append(d.writes, w)
	return d.Write(w)
}

// Decisions implements [storage.Store].
func (d *disk) Decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	batches, err := d.Memory.Decisions(from, slots, bytes)
	for i, b := range batches {
		switch {
		case !slices.Contains(d.rottenSlots, b.Slot):
		case len(b.Data) == 0 || b.Slot%2 == 0:
			return batches[:i], storage.ErrDamaged
		default: // it was changed before it was stored, so no checksum of the store's notices
			batches[i].Data = slices.Clone(b.Data)
			batches[i].Data[len(b.Data)-1] ^= 1
		}
	}
	return batches, err
}

func (d *disk) history(from uint64, slots, bytes int) ([]log.Batch, error) {
	batches, err := d.Decisions(from, slots, bytes)
	if errors.Is(err, storage.ErrDamaged) && len(d.rottenSlots) > 0 {
		err = nil
	}
	return batches, err
}

func (n *node) must(err error) {
	if err != nil {
		n.violate("durability", "%s: %v", n.id, err)
	}
}

// load returns what the store holds, without a snapshot that has rotted.
func (n *node) load() log.Stored {
	stored, err := n.store.Load()
	n.must(err)
	if s := stored.Snapshot; s.Size != 0 && s.Sum == n.store.rottenFile {
		stored.Snapshot, n.unread = log.Snapshot{}, s.Sum
	} else if s.Size != 0 {
		n.must(storage.VerifySnapshot(n.store, s))
		n.files[s.Sum] = true
	}
	return stored
}

func (n *node) copyDisk() *disk {
	copied := &disk{writes: slices.Clone(n.store.writes)}
	for _, w := range copied.writes {
		n.must(copied.Write(w))
	}
	stored, err := copied.Load()
	if n.must(err); stored.Snapshot.Size == 0 {
		return copied
	}
	from, err := n.store.OpenSnapshot(stored.Snapshot)
	n.must(err)
	to, err := copied.CreateSnapshot(stored.Snapshot.Slot, stored.Snapshot.Ledger)
	n.must(err)
	_, err = io.Copy(to, io.NewSectionReader(from, 0, stored.Snapshot.Size))
	n.must(err)
	_, err = to.Commit()
	n.must(err)
	return copied
}

// rot damages a stored decision or the snapshot.
func (w *world) rot() {
	n := pick(w, w.nodes...)
	stored, err := n.store.Load()
	n.must(err)
	// Before forming, the snapshot is a backup that only the operator can restore again.
	if stored.Snapshot.Size != 0 && stored.Identity.Formed && w.chance(0.4) {
		n.store.rottenFile = stored.Snapshot.Sum
		w.tracef("%s's snapshot of slot %d rots", n.id, stored.Snapshot.Slot)
	} else if stored.Retired > stored.Compacted {
		slot := stored.Compacted + 1 + w.rng.Uint64N(stored.Retired-stored.Compacted)
		n.store.rottenSlots = append(n.store.rottenSlots, slot)
		w.tracef("%s's slot %d rots", n.id, slot)
	}
	if w.chance(0.5) {
		w.crashFor(n, tick)
	}
}

func (n *node) useDisk(out *log.Output) {
	if out.Write != nil {
		n.write(out.Write)
	}
	for _, load := range out.Loads {
		n.later(n.upTo(n.weather.diskTime), func() { n.read(load) })
	}
	for _, s := range out.Discards {
		n.tracef("%s discards its snapshot of slot %d, %x", n.id, s.Slot, s.Sum[:4])
		delete(n.files, s.Sum)
		if s.Sum == n.unread { // a peer's copy had taken its place, and is gone again
			n.store.rottenFile = s.Sum
		}
		n.must(n.store.RemoveSnapshot(s))
	}
	for _, c := range out.Chunks {
		if n.chunks = append(n.chunks, c); len(n.chunks) == 1 {
			n.later(n.upTo(n.weather.diskTime), n.writeChunks)
		}
	}
}

func (n *node) write(w *log.Write) {
	if n.unsynced != nil {
		n.violate("assertion", "%s has two writes in flight", n.id)
	}
	n.unsynced = w
	d := n.upTo(n.weather.diskTime)
	if n.chance(n.weather.stall) {
		d += n.upTo(pick(n.world, 8*tick, 8*tick, 8*tick, 50*tick))
	}
	if !n.diskStuck {
		n.later(d, func() {
			n.persist()
			n.replica.Written()
		})
	}
}

func (n *node) persist() {
	w, d := n.unsynced, n.store
	n.unsynced = nil
	if s := w.Snapshot; s != nil && s.Checkpoint {
		before, err := d.Load()
		n.must(err)
		n.checkCheckpoint(s.Slot, &before)
	} else if s != nil {
		n.everHeld = max(n.everHeld, s.Slot)
	}
	if last := len(w.Decisions) - 1; last >= 0 && !n.stateless() {
		n.everHeld = max(n.everHeld, w.Decisions[last].Slot)
	}
	if err := d.record(w); err != nil {
		n.violate("assertion", "%s: %v", n.id, err)
	}
	if s := w.Snapshot; s != nil {
		n.tracef("%s records the snapshot of slot %d, %x", n.id, s.Slot, s.Sum[:4])
		n.unread = [32]byte{}
	}
	n.renewing = false
	for _, decision := range w.Decisions {
		d.rottenSlots = slices.DeleteFunc(d.rottenSlots, func(slot uint64) bool { return slot == decision.Slot })
	}
	n.checkWrite(n, w)
}

func (n *node) read(load log.Load) {
	if load.Snapshot == nil {
		decisions, err := n.store.Decisions(load.From, load.Slots, load.Bytes)
		if len(n.store.rottenSlots) == 0 {
			n.must(err)
		}
		n.replica.Loaded(load, decisions, err != nil)
		return
	}
	file, err := n.store.OpenSnapshot(*load.Snapshot)
	if err != nil { // it was discarded after the load was asked for
		n.replica.LoadedChunk(load, nil)
		return
	}
	chunk := make([]byte, load.Bytes)
	if got, err := file.ReadAt(chunk, load.Offset); got < len(chunk) {
		n.must(err)
	}
	if load.Snapshot.Sum == n.store.rottenFile {
		chunk[0] ^= 1
	}
	n.replica.LoadedChunk(load, chunk)
}

func (n *node) writeChunks() {
	for _, c := range n.chunks {
		if c.Data != nil && n.chance(n.weather.fullDisk) {
			n.tracef("%s cannot store a chunk", n.id)
			n.stats.UnstoredChunks++
			n.incoming.Abort()
			n.replica.Stored(log.Chunk{}, false)
			continue
		}
		intact, err := n.incoming.Write(c)
		if n.must(err); intact {
			n.keepFile(c.Snapshot)
		}
		if c.Data != nil {
			n.replica.Stored(c, intact)
		}
	}
	n.chunks = nil
}

func (n *node) keepFile(s log.Snapshot) {
	n.tracef("%s has a snapshot of slot %d, %x", n.id, s.Slot, s.Sum[:4])
	if n.files[s.Sum] = true; s.Sum == n.store.rottenFile {
		n.store.rottenFile = [32]byte{}
	}
}
