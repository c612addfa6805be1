package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// A run is one value in a group's bucket that holds the decisions and batches of
// consecutive retired slots. bbolt's cost is mostly for each key, and a group's
// slots are small, so a fold with two keys for each slot would cost several times as much.
//
// The records in a run keep their own checksums. A record under its own key prevails
// over that in a run, which is how a repair takes effect.
const (
	// A run's key is the key of its last decision and then its number of slots, so trimming treats it as that slot's.
	runKeySize  = slotKeySize + 1
	maxRunSlots = 128
	maxRunSize  = 32 << 10
	// Each slot is its stored decision, the size of its stored batch in 2 bytes, and that batch.
	storedDecisionSize = len(rounds.Value{}) + checksumSize
	runSlotOverhead    = storedDecisionSize + 2
)

// packed is the stored records of one slot.
type packed struct {
	decision, batch []byte
	value           rounds.Value // the batch's
}

// run is the run that a view has read last.
type run struct {
	first uint64
	slots []packed
}

// fromRun returns the stored form of a decision or a batch, or nil if no run has it.
func (v *view) fromRun(k key) []byte {
	if k.slot-v.run.first >= uint64(len(v.run.slots)) && !v.readRun(k.slot) {
		return nil
	}
	p := &v.run.slots[k.slot-v.run.first]
	if k.kind == decisionKind {
		return p.decision
	}
	return p.batch // if it is another value's, its checksum says so
}

func (v *view) readRun(slot uint64) bool {
	if v.tree.Bucket == nil {
		return false
	}
	c, limit := v.tree.Cursor(), key{kind: decisionKind, slot: slot + maxRunSlots}.bytes()
	name, contents := c.Seek(key{kind: decisionKind, slot: slot}.bytes())
	for ; len(name) != runKeySize; name, contents = c.Next() {
		if name == nil || bytes.Compare(name, limit) >= 0 {
			return false
		}
	}
	last, count := binary.BigEndian.Uint64(name[1:]), uint64(name[slotKeySize])
	if last-slot >= count {
		return false
	}
	if contents == nil {
		contents = v.tree.getNested(name)
	}
	v.run = run{last - count + 1, make([]packed, count)}
	// After a damaged size, records are missing or fail their checksums.
	for i := 0; i < len(v.run.slots) && len(contents) >= runSlotOverhead; i++ {
		p, end := &v.run.slots[i], min(len(contents), runSlotOverhead+int(binary.BigEndian.Uint16(contents[storedDecisionSize:])))
		if p.decision = contents[:storedDecisionSize]; end > runSlotOverhead {
			p.batch = contents[runSlotOverhead:end]
		}
		contents = contents[end:]
	}
	return true
}

// storeWrites folds a group's writes. room is for its own use, and may be passed again.
func (v *view) storeWrites(writes []pending, room *[]packed) error {
	after, m, err := v.packable(writes)
	if err != nil {
		return err
	}
	slots := slices.Grow((*room)[:0], int(m.Retired-after))[:m.Retired-after]
	*room = slots
	defer clear(slots)
	var latestMarks []byte
	for _, w := range writes {
		for entries := w.entries; len(entries) > 0; {
			var k key
			var stored []byte
			if k, stored, entries, err = parseEntry(entries); err != nil {
				return err
			}
			switch {
			case k.kind == marksKind:
				latestMarks = stored
			case k.kind == voteKind && k.slot <= m.Retired:
			case k.kind < decisionKind || k.slot <= after || k.slot > m.Retired || !slots[k.slot-after-1].take(k, stored):
				v.changes[k] = stored
			}
		}
	}
	if latestMarks != nil {
		v.changes[key{kind: marksKind}] = latestMarks
	}
	if err := v.storeRuns(after+1, slots); err != nil {
		return err
	}
	return v.store()
}

// packable returns the marks as writes leave them, and the slot after which the
// retired ones go into runs. The tree has no record of those, which would prevail.
func (v *view) packable(writes []pending) (after uint64, m marks, err error) {
	before, unknown := v.marks()
	size := 0
	for _, w := range slices.Backward(writes) {
		if size == 0 && err == nil {
			err = v.changes.add(w.entries)
		}
		size += len(w.entries)
	}
	if err == nil {
		m, err = v.marks()
	}
	clear(v.changes)
	after = max(before.Decided, m.Compacted)
	for _, l := range v.head.Live {
		if len(l.Key) >= slotKeySize {
			after = max(after, binary.BigEndian.Uint64(l.Key[1:]))
		}
	}
	if unknown != nil && len(v.head.Live) > 0 || after > m.Retired || m.Retired-after > uint64(size/storedDecisionSize) {
		after = m.Retired
	}
	return after, m, err
}

// take keeps the slot's decision and the first of its values, and reports whether the record is one of those.
func (p *packed) take(k key, stored []byte) bool {
	switch {
	case k.kind == decisionKind:
		p.decision = stored
	case p.batch == nil || p.value == k.value:
		p.batch, p.value = stored, k.value
	default:
		return false
	}
	return true
}

// storeRuns stores slots, which begin at first. It leaves large batches among the view's changes.
func (v *view) storeRuns(first uint64, slots []packed) error {
	for i := range slots {
		switch p := &slots[i]; {
		case len(p.decision) != storedDecisionSize:
			return fmt.Errorf("%s: %w: it is missing", key{kind: decisionKind, slot: first + uint64(i)}, ErrDamaged)
		case p.batch == nil || p.value != rounds.Value(p.decision):
			p.batch = nil
		case runSlotOverhead+len(p.batch) > maxRunSize/2:
			v.changes[key{batchKind, first + uint64(i), p.value}], p.batch = p.batch, nil
		}
	}
	for len(slots) > 0 {
		count, size := 0, 0
		for ; count < min(len(slots), maxRunSlots) && size+runSlotOverhead+len(slots[count].batch) <= maxRunSize; count++ {
			size += runSlotOverhead + len(slots[count].batch)
		}
		contents := make([]byte, 0, size)
		for _, p := range slots[:count] {
			contents = append(binary.BigEndian.AppendUint16(append(contents, p.decision...), uint16(len(p.batch))), p.batch...)
		}
		first, slots, v.packedSize = first+uint64(count), slots[count:], v.packedSize+size
		if err := v.tree.put(append(key{kind: decisionKind, slot: first - 1}.bytes(), byte(count)), contents); err != nil {
			return err
		}
	}
	return nil
}
