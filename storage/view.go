package storage

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// head describes one commit of the database. It is stored by field position.
type head struct {
	// ID is the journal's. A group's head has neither it nor Journaled.
	ID uint64
	// Sequence is the last write that the database holds.
	Sequence uint64
	// Journaled is a frame that was durable before this commit.
	Journaled uint64
	// Live lists the records that Load returns, so that one that is missing or
	// out of date shows as damage.
	Live []listed
}

type listed struct {
	Key []byte
	Sum uint32
}

// view is the database in one transaction, with later changes laid over it.
type view struct {
	tree    tree
	owner   owner
	head    head
	changes changes
	name    []byte // room for a key
	// untrimmed says that store may have left compacted records.
	untrimmed bool
	// Only a group has runs.
	run        run
	packedSize int // of the runs that have been added
}

func newView(tx *bbolt.Tx) (*view, error) {
	v := &view{tree: tree{tx.Bucket(recordsBucket)}, changes: changes{}}
	if v.tree.Bucket == nil {
		if tx.Bucket(indexBucket) != nil { // beside a lone node's journal
			return nil, errHostDirectory
		}
		return nil, fmt.Errorf("%w: it is not a heardof database", ErrDamaged)
	}
	if err := checkPreamble(v.tree.get(key{kind: formatKind}.bytes()), databaseMagic); err != nil {
		return nil, err
	}
	return v, decode(v, headKind, &v.head)
}

// get returns a record's stored form and contents, valid while the view is.
func (v *view) get(k key) (stored, contents []byte, err error) {
	v.name = k.append(v.name[:0])
	if stored = v.changes[k]; stored == nil {
		stored = v.tree.get(v.name)
	}
	if stored == nil && v.owner != 0 && k.kind >= decisionKind {
		stored = v.fromRun(k)
	}
	if contents, err = v.owner.unseal(v.name, stored); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", k, err)
	}
	return stored, contents, nil
}

func decode[T any](v *view, kind kind, into *T) error {
	_, contents, err := v.get(key{kind: kind})
	if err != nil {
		return err
	}
	if *into, err = codec.Decode[T](contents); err != nil {
		return fmt.Errorf("%s: %w: %w", key{kind: kind}, ErrDamaged, err)
	}
	return nil
}

func (v *view) marks() (marks, error) {
	_, contents, err := v.get(key{kind: marksKind})
	if err != nil {
		return marks{}, err
	}
	return parseMarks(contents)
}

func (v *view) decision(slot uint64) (_ rounds.Value, err error) {
	defer catch(&err) // here, so that an unreadable run does not fail a fold
	k := key{kind: decisionKind, slot: slot}
	_, contents, err := v.get(k)
	if err != nil {
		return rounds.Value{}, err
	}
	if len(contents) != len(rounds.Value{}) {
		return rounds.Value{}, fmt.Errorf("%s: %w: it has %d bytes", k, ErrDamaged, len(contents))
	}
	return rounds.Value(contents), nil
}

func (v *view) decided(slot uint64) (_ log.Batch, err error) {
	defer catch(&err) // here, so that the batches before it are not lost
	value, err := v.decision(slot)
	if err != nil || value == (rounds.Value{}) {
		return log.Batch{Slot: slot}, err
	}
	_, contents, err := v.get(key{batchKind, slot, value})
	return log.Batch{Slot: slot, Value: value, Data: bytes.Clone(contents)}, err
}

// isLive reports whether Load returns the record under k.
func (m marks) isLive(k key) bool {
	return k.kind < voteKind || k.kind != decisionKind && k.slot > m.Retired
}

// live returns the checksums of the records that Load returns, and the keys
// that the head lists but that have retired since.
func (v *view) live(m marks) (sums map[key]uint32, retired []key, _ error) {
	sums = map[key]uint32{}
	for _, l := range v.head.Live {
		switch k, err := parseKey(l.Key); {
		case err != nil:
			return nil, nil, err
		case m.isLive(k):
			sums[k] = l.Sum
		default:
			retired = append(retired, k)
		}
	}
	for k, stored := range v.changes {
		if m.isLive(k) {
			sums[k] = sumOf(stored)
		}
	}
	return sums, retired, nil
}

func (v *view) load() (log.Stored, error) {
	m, err := v.marks()
	if err != nil {
		return log.Stored{}, err
	}
	sums, _, err := v.live(m)
	if err != nil {
		return log.Stored{}, err
	}
	st := log.Stored{Writes: m.Writes, Decided: m.Decided, Retired: m.Retired, Compacted: m.Compacted}
	for _, k := range slices.SortedFunc(maps.Keys(sums), key.compare) {
		switch stored, contents, readErr := v.get(k); {
		case readErr != nil:
			err = readErr
		case sumOf(stored) != sums[k]:
			err = fmt.Errorf("%s: %w: it is out of date", k, ErrDamaged)
		case k.kind == identityKind:
			err = decode(v, k.kind, &st.Identity)
		case k.kind == promiseKind:
			err = decode(v, k.kind, &st.Promise)
		case k.kind == snapshotKind:
			err = decode(v, k.kind, &st.Snapshot)
		case k.kind == voteKind:
			st.Votes = append(st.Votes, log.Vote{Slot: k.slot, Record: bytes.Clone(contents)})
		case k.kind == batchKind:
			st.Batches = append(st.Batches, log.Batch{Slot: k.slot, Value: k.value, Data: bytes.Clone(contents)})
		}
		if err != nil {
			return log.Stored{}, err
		}
	}
	return st, nil
}
