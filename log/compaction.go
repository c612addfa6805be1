package log

import "slices"

// compaction decides how much of the log stays behind the snapshot. As a rule
// that is the stretch since the snapshot before, so that a short absence costs
// a peer no transfer. A peer that is catching up holds on to more, up to a bound.
type compaction struct {
	done    uint64 // the decisions up to here are gone
	floor   uint64 // and those up to here should go
	damaged uint64 // and one of those up to here cannot be read

	bytes, commands uint64 // committed since this replica started
	marks           []mark // where recent snapshots were begun, in order
}

type mark struct{ slot, bytes, commands uint64 }

// count notes a committed slot.
func (r *Replica) count(batch []byte, commands uint64) {
	bytes := uint64(len(batch)) + slotOverhead
	r.snapshots.bytes += bytes
	r.snapshots.commands += commands
	r.compaction.bytes += bytes
	r.compaction.commands += commands
}

func (c *compaction) mark(slot uint64) {
	c.marks = append(c.marks[max(0, len(c.marks)+1-maxMarks):], mark{slot, c.bytes, c.commands})
}

// since returns what has committed since the snapshot of a slot was begun.
func (c *compaction) since(slot uint64) (bytes, commands uint64) {
	m := c.marks[slices.IndexFunc(c.marks, func(m mark) bool { return m.slot >= slot })]
	return c.bytes - m.bytes, c.commands - m.commands
}

// fetching reports whether p is, or lately was, taking in a snapshot.
func (r *Replica) fetching(p *peer) bool {
	return p.beat.Fetching != 0 && r.now-max(p.direct.at, p.far.at) <= pinTicks
}

func (r *Replica) compact() {
	c, current := &r.compaction, &r.snapshots.current
	upTo := c.floor
	for _, p := range r.peers {
		has := max(p.beat.Stable, p.beat.Fetching)
		if has < c.done {
			has = p.beat.Decided // it has installed a snapshot, and is about to store that
		}
		if has >= c.done && (r.alive(p) || r.fetching(p)) {
			upTo = min(upTo, has)
		}
	}
	retained := retainedShare * max(r.cfg.Snapshots.Bytes, uint64(current.Size))
	for i, m := range c.marks {
		if c.bytes-m.bytes > retained || (i == 0 && len(c.marks) == maxMarks) {
			upTo = max(upTo, min(m.slot, c.floor))
		}
	}
	if upTo = min(max(upTo, c.damaged), current.Slot); upTo > c.done {
		c.done, r.disk.lazily().Compacted, r.out.Changed = upTo, upTo, true
	}
}
