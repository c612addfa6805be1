// Package kv is the example's state machine: an ordered map with
// compare-and-swap and counters. It is the part to copy for a service of your own.
package kv

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/btree"
	"github.com/hashicorp/go-msgpack/v2/codec"
)

// Op is what a command does.
type Op string

// The operations.
const (
	Put    Op = "put"
	Delete Op = "delete"
	Incr   Op = "incr"
)

// Command is one write. Commands stay in the log, so the tags never change.
type Command struct {
	Op          Op     `codec:"op"`
	Key         string `codec:"key"`
	Value       []byte `codec:"-"`
	IfMatch     *Match `codec:"if,omitempty"`
	IfNoneMatch *Match `codec:"unless,omitempty"`
}

// Match is a test of the index at which a key was last written.
type Match struct {
	Any     bool     `codec:"any"`
	Indexes []uint64 `codec:"indexes"`
}

// Holds reports whether the key exists and has one of m's indexes.
func (m *Match) Holds(e Entry, exists bool) bool {
	return exists && (m.Any || slices.Contains(m.Indexes, e.Index))
}

// Refusal is why a command changed nothing.
type Refusal string

// The refusals.
const (
	UnknownCommand  Refusal = "unknown_command"
	ConditionFailed Refusal = "condition_failed"
	NotANumber      Refusal = "not_a_number"
	Overflow        Refusal = "overflow"
)

// Result is the answer to a command.
type Result struct {
	Refusal Refusal `codec:"refusal,omitempty"`
	Index   uint64  `codec:"index,omitempty"`
	Count   int64   `codec:"count,omitempty"`
}

// Entry is a key, its value, and the index of the command that wrote it. The
// value is never changed in place, so readers and snapshots share it.
type Entry struct {
	Key   string `codec:"key"`
	Value []byte `codec:"-"`
	Index uint64 `codec:"index"`
}

// FSM implements rsm.FSM.
type FSM struct {
	mu   sync.RWMutex // only for stale reads: the node keeps all other calls apart
	tree *btree.BTreeG[Entry]
}

// New returns an empty FSM.
func New() *FSM {
	return &FSM{tree: btree.NewG(32, func(a, b Entry) bool { return a.Key < b.Key })}
}

// Apply carries out an encoded Command and returns an encoded Result. A command
// that it does not know is refused: a panic would recur at every restart.
func (f *FSM) Apply(index uint64, cmd []byte) []byte {
	var c Command
	value, err := decode(bytes.NewReader(cmd), &c)
	if err != nil {
		return encode(Result{Refusal: UnknownCommand}, nil)
	}
	c.Value = value
	f.mu.Lock()
	defer f.mu.Unlock()
	return encode(f.apply(index, c), nil)
}

func (f *FSM) apply(index uint64, c Command) Result {
	old, exists := f.tree.Get(Entry{Key: c.Key})
	if c.IfMatch != nil && !c.IfMatch.Holds(old, exists) || c.IfNoneMatch != nil && c.IfNoneMatch.Holds(old, exists) {
		return Result{Refusal: ConditionFailed}
	}
	switch c.Op {
	case Put:
		f.tree.ReplaceOrInsert(Entry{c.Key, c.Value, index})
	case Delete:
		f.tree.Delete(Entry{Key: c.Key})
	case Incr:
		count, err := strconv.ParseInt(string(old.Value), 10, 64)
		if errors.Is(err, strconv.ErrRange) || count == math.MaxInt64 {
			return Result{Refusal: Overflow}
		} else if exists && err != nil {
			return Result{Refusal: NotANumber}
		}
		f.tree.ReplaceOrInsert(Entry{c.Key, strconv.AppendInt(nil, count+1, 10), index})
		return Result{Index: index, Count: count + 1}
	default:
		return Result{Refusal: UnknownCommand}
	}
	return Result{Index: index}
}

// Get returns a key's entry. The caller must not change its value.
func (f *FSM) Get(key string) (e Entry, exists bool) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.tree.Get(Entry{Key: key})
}

// List returns, in order, up to limit keys that have the prefix and sort after after.
func (f *FSM) List(prefix, after string, limit int) []string {
	f.mu.RLock()
	defer f.mu.RUnlock()
	keys := []string{}
	f.tree.AscendGreaterOrEqual(Entry{Key: max(prefix, after+"\x00")}, func(e Entry) bool {
		if len(keys) >= limit || !strings.HasPrefix(e.Key, prefix) {
			return false
		}
		keys = append(keys, e.Key)
		return true
	})
	return keys
}

// Snapshot takes constant time, as the tree is copied on write.
func (f *FSM) Snapshot() (io.WriterTo, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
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
	in, tree := bufio.NewReader(r), New().tree
	var count uint64
	_, err := decode(in, &count)
	for ; count > 0 && err == nil; count-- {
		var e Entry
		e.Value, err = decode(in, &e)
		tree.ReplaceOrInsert(e)
	}
	if err != nil {
		return fmt.Errorf("read the snapshot: %w", err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tree = tree
	return nil
}

// Encode returns the command as Apply takes it.
func (c Command) Encode() []byte { return encode(c, c.Value) }

// DecodeResult reads what Apply returned.
func DecodeResult(data []byte) (r Result, err error) {
	_, err = decode(bytes.NewReader(data), &r)
	return r, err
}

// A record is a frame, a head in MessagePack, and a raw value. The value stays
// out of the head because the codec takes quadratic time to read a large one.
type frame struct {
	Version               uint8
	HeadBytes, ValueBytes uint32
}

const (
	version        = 1
	maxRecordBytes = 128 << 20 // more than any command that the log carries
)

// An unknown field is an error: it could be a condition that a later release added.
var msgpack = func() *codec.MsgpackHandle {
	h := &codec.MsgpackHandle{WriteExt: true}
	h.ErrorIfNoField = true
	return h
}()

func encode(head any, value []byte) []byte {
	var packed []byte
	codec.NewEncoderBytes(&packed, msgpack).MustEncode(head) // this file's types always encode
	f := binary.BigEndian.AppendUint32([]byte{version}, uint32(len(packed)))
	return slices.Concat(binary.BigEndian.AppendUint32(f, uint32(len(value))), packed, value)
}

// decode fills in head, and returns a copy of the value.
func decode(r io.Reader, head any) ([]byte, error) {
	var f frame
	if err := binary.Read(r, binary.BigEndian, &f); err != nil {
		return nil, err
	}
	size := uint64(f.HeadBytes) + uint64(f.ValueBytes)
	if f.Version != version {
		return nil, fmt.Errorf("a record has version %d, and this release reads only %d", f.Version, version)
	} else if size > maxRecordBytes {
		return nil, fmt.Errorf("a record claims %d bytes, and the limit is %d", size, maxRecordBytes)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, err
	}
	return data[f.HeadBytes:], codec.NewDecoderBytes(data[:f.HeadBytes], msgpack).Decode(head)
}
