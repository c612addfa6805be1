package storage

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// A write is encoded as the records that it stores, each as an entry: the key's
// length in 1 byte, the key, the stored form's length in 4, and the stored form.
// What it deletes follows from its marks.
const (
	entryOverhead = 1 + batchKeySize + 4 + checksumSize // at most
	maxRecordSize = 1 << 30
)

func appendEntry(dst []byte, k key, contents []byte) []byte {
	start := len(dst) + 1
	dst = k.append(append(dst, 0))
	name := dst[start:]
	dst[start-1] = byte(len(name))
	return seal(binary.BigEndian.AppendUint32(dst, uint32(len(contents)+checksumSize)), name, contents)
}

// identities are stored once a tick while commands flow, as they note the peers' latest votes.
var identities codec.Of[log.Identity]

func appendMeta[T any](dst []byte, kind kind, v *T) []byte {
	if v == nil {
		return dst
	}
	return appendEntry(dst, key{kind: kind}, codec.Append(nil, v))
}

// appendWrite encodes w, after which the marks are m.
func appendWrite(dst []byte, w *log.Write, m marks) ([]byte, error) {
	size, largest := (len(w.Batches)+len(w.Votes)+len(w.Decisions)+1)*entryOverhead+marksSize, 0
	for _, b := range w.Batches {
		size, largest = size+len(b.Data), max(largest, len(b.Data))
	}
	for _, v := range w.Votes {
		size, largest = size+len(v.Record), max(largest, len(v.Record))
	}
	if w.Snapshot != nil {
		largest = max(largest, len(w.Snapshot.Ledger))
	}
	if largest > maxRecordSize {
		return nil, fmt.Errorf("a record of %d bytes is above the limit of %d", largest, maxRecordSize)
	}
	dst = slices.Grow(dst, size)
	dst = appendEntry(dst, key{kind: marksKind}, m.append(make([]byte, 0, marksSize)))
	if w.Identity != nil {
		dst = appendEntry(dst, key{kind: identityKind}, identities.Encode(w.Identity))
	}
	dst = appendMeta(dst, promiseKind, w.Promise)
	dst = appendMeta(dst, snapshotKind, w.Snapshot)
	for _, b := range w.Batches {
		dst = appendEntry(dst, key{batchKind, b.Slot, b.Value}, b.Data)
	}
	for _, v := range w.Votes {
		dst = appendEntry(dst, key{kind: voteKind, slot: v.Slot}, v.Record)
	}
	for i := range w.Decisions {
		dst = appendEntry(dst, key{kind: decisionKind, slot: w.Decisions[i].Slot}, w.Decisions[i].Value[:])
	}
	return dst, nil
}

// span is a range of slots, both ends included.
type span struct{ first, last uint64 }

var (
	noSlots  = span{math.MaxUint64, 0}
	allSlots = span{0, math.MaxUint64}
)

func (s span) with(slot uint64) span  { return span{min(s.first, slot), max(s.last, slot)} }
func (s span) holds(slot uint64) bool { return s.first <= slot && slot <= s.last }

// spanOf returns the slots in which w stores batches or decisions.
func spanOf(w *log.Write) span {
	s := noSlots
	for _, b := range w.Batches {
		s = s.with(b.Slot)
	}
	for _, d := range w.Decisions {
		s = s.with(d.Slot)
	}
	return s
}

// changes are the stored forms of records that the database does not have yet.
type changes map[key][]byte

// add takes in an encoded write, and keeps references to it.
func (c changes) add(entries []byte) error {
	for len(entries) > 0 {
		k, stored, rest, err := parseEntry(entries)
		if err != nil {
			return err
		}
		c[k], entries = stored, rest
	}
	return nil
}

// parseEntry splits off the first entry.
func parseEntry(entries []byte) (k key, stored, rest []byte, err error) {
	name, stored, rest := cutEntry(entries)
	if stored == nil {
		return k, nil, nil, fmt.Errorf("%w: an entry is cut short", ErrDamaged)
	}
	if k, err = parseKey(name); err == nil && k.kind < marksKind {
		err = fmt.Errorf("%w: the entry for %s is malformed", ErrDamaged, k)
	}
	return k, stored, rest, err
}

// cutEntry is parseEntry without a look at the key. stored is nil if the entry is cut short.
func cutEntry(entries []byte) (name, stored, rest []byte) {
	end := 1 + int(entries[0]) + 4
	if len(entries) < end {
		return nil, nil, nil
	}
	size, rest := uint64(binary.BigEndian.Uint32(entries[end-4:])), entries[end:]
	if size < checksumSize || size > uint64(len(rest)) {
		return nil, nil, nil
	}
	return entries[1 : end-4], rest[:size:size], rest[size:]
}
