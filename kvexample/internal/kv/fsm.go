// Package kv is the example's state machine: an ordered map with
// compare-and-swap and counters. It is the part to copy for a service of your own.
package kv

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/google/btree"

	"github.com/heardof/heardof/rsm"
)

// Entry is a key, its value, and the index of the command that wrote it. The
// value is never changed in place, so readers and snapshots share it.
type Entry struct {
	Key   string `codec:"key"`
	Value []byte `codec:"-"`
	Index uint64 `codec:"index"`
}

// hash is zero for the zero Entry.
func (e Entry) hash() uint64 {
	return uint64(crc32.Update(crc32.ChecksumIEEE([]byte(e.Key)), crc32.IEEETable, e.Value)) * (2*e.Index + 1)
}

// FSM implements rsm.HashedFSM. It needs no lock, as the node keeps Apply apart
// from what runs in its Read and ReadStale.
type FSM struct {
	tree *btree.BTreeG[Entry]
	hash uint64                      // the sum of the entries' hashes
	eras atomic.Pointer[decodedEras] // nil without an entry of erasKey
}

var _ rsm.HashedFSM = (*FSM)(nil)

// New returns an empty FSM.
func New() *FSM {
	return &FSM{tree: btree.NewG(32, func(a, b Entry) bool { return a.Key < b.Key })}
}

// Apply carries out an encoded Command and returns an encoded Result. A command
// that it does not know is refused: a panic would recur at every restart.
func (f *FSM) Apply(index uint64, cmd []byte) []byte {
	var c Command
	result := Result{Refusal: UnknownCommand}
	if value, err := decode(bytes.NewReader(cmd), &c); err == nil {
		c.Value = value
		result = f.apply(index, c)
	}
	result.Checksum = crc32.ChecksumIEEE(cmd)
	return encode(result, nil)
}

func (f *FSM) apply(index uint64, c Command) Result {
	if c.Term != nil {
		if refusal := f.fence(c); refusal != "" {
			return Result{Refusal: refusal}
		}
	}
	old, exists := f.tree.Get(Entry{Key: c.Key})
	if c.IfMatch != nil && !c.IfMatch.Holds(old, exists) || c.IfNoneMatch != nil && c.IfNoneMatch.Holds(old, exists) {
		return Result{Refusal: ConditionFailed}
	}
	switch c.Op {
	case Put:
		f.set(Entry{c.Key, c.Value, index})
	case Delete:
		f.tree.Delete(Entry{Key: c.Key})
		f.hash -= old.hash()
	case Incr:
		count, err := strconv.ParseInt(string(old.Value), 10, 64)
		if errors.Is(err, strconv.ErrRange) || count == math.MaxInt64 {
			return Result{Refusal: Overflow}
		} else if exists && err != nil {
			return Result{Refusal: NotANumber}
		}
		f.set(Entry{c.Key, strconv.AppendInt(nil, count+1, 10), index})
		return Result{Index: index, Count: count + 1}
	case BeginTerm:
		f.set(Entry{termKey, encode(c.Term, nil), index})
	default:
		return Result{Refusal: UnknownCommand}
	}
	return Result{Index: index}
}

func (f *FSM) set(e Entry) {
	old, _ := f.tree.ReplaceOrInsert(e)
	f.hash += e.hash() - old.hash()
	if e.Key == erasKey {
		f.eras.Store(decodeEras(e))
	}
}

// StateHash lets the replicas notice if their states differ.
func (f *FSM) StateHash() uint64 { return f.hash }

// Get returns a key's entry. The caller must not change its value.
func (f *FSM) Get(key string) (e Entry, exists bool) {
	return f.tree.Get(Entry{Key: key})
}

// List returns, in order, up to limit keys that have the prefix and sort after after.
func (f *FSM) List(prefix, after string, limit int) []string {
	keys := []string{}
	f.tree.AscendGreaterOrEqual(Entry{Key: max(prefix, after+"\x00")}, func(e Entry) bool {
		if len(keys) >= limit || !strings.HasPrefix(e.Key, prefix) || e.Key == termKey {
			return false
		}
		keys = append(keys, e.Key)
		return true
	})
	return keys
}

// Snapshot takes constant time, as the tree is copied on write.
func (f *FSM) Snapshot() (io.WriterTo, error) {
	return snapshot{f.tree.Clone()}, nil
}

type snapshot struct{ tree *btree.BTreeG[Entry] }

// WriteTo writes the number of entries and then each of them.
func (s snapshot) WriteTo(w io.Writer) (int64, error) {
	n, err := w.Write(encode(uint64(s.tree.Len()), nil))
	total := int64(n)
	s.tree.Ascend(func(e Entry) bool {
		if err == nil {
			n, err = w.Write(encode(e, e.Value))
			total += int64(n)
		}
		return err == nil
	})
	return total, err
}

// Restore replaces the state with a snapshot's, or fails and changes nothing.
func (f *FSM) Restore(r io.Reader) error {
	in, fresh := bufio.NewReader(r), New()
	var count uint64
	_, err := decode(in, &count)
	for ; count > 0 && err == nil; count-- {
		var e Entry
		e.Value, err = decode(in, &e)
		fresh.set(e)
	}
	if err != nil {
		return fmt.Errorf("read the snapshot: %w", err)
	}
	f.tree, f.hash = fresh.tree, fresh.hash
	f.eras.Store(fresh.eras.Load())
	return nil
}
