package systems

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync/atomic"

	"github.com/google/btree"

	"github.com/heardof/heardof/bench/internal/load"
)

// table is a key-value FSM as a service would have it: an ordered tree that is
// copied on write. A command is a key and then its new value, and all values have one size.
type table struct {
	tree      *btree.BTreeG[entry]
	size      int
	applied   uint64
	snapshots atomic.Uint64 // begun
}

type entry struct {
	key   [load.KeyBytes]byte
	value []byte
}

// newTable returns a table that has all its keys already, so that the first snapshot is of full size.
func newTable(keys, size int) *table {
	t := &table{size: size, tree: btree.NewG(32, func(a, b entry) bool { return bytes.Compare(a.key[:], b.key[:]) < 0 })}
	cmd := bytes.Repeat([]byte{1}, load.KeyBytes+size)
	for n := range keys {
		load.Key(cmd, n)
		t.put(cmd)
	}
	return t
}

func (t *table) put(cmd []byte) {
	t.tree.ReplaceOrInsert(entry{[load.KeyBytes]byte(cmd), bytes.Clone(cmd[load.KeyBytes:])})
}

func (t *table) Apply(_ uint64, cmd []byte) []byte {
	t.put(cmd)
	t.applied++
	return nil
}

func (t *table) Count() uint64 { return t.applied }

func (t *table) Snapshot() (io.WriterTo, error) {
	t.snapshots.Add(1)
	return tableView{t.tree.Clone(), t.applied}, nil
}

func (t *table) Restore(r io.Reader) error {
	in := bufio.NewReader(r)
	if err := binary.Read(in, binary.BigEndian, &t.applied); err != nil {
		return err
	}
	t.tree.Clear(false)
	for cmd := make([]byte, load.KeyBytes+t.size); ; t.put(cmd) {
		if _, err := io.ReadFull(in, cmd); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

type tableView struct {
	tree    *btree.BTreeG[entry]
	applied uint64
}

// WriteTo writes the count of commands, and then each key and its value.
func (v tableView) WriteTo(w io.Writer) (total int64, err error) {
	buffer := binary.BigEndian.AppendUint64(nil, v.applied)
	flush := func() {
		var n int
		n, err = w.Write(buffer)
		total, buffer = total+int64(n), buffer[:0]
	}
	v.tree.Ascend(func(e entry) bool {
		if buffer = append(append(buffer, e.key[:]...), e.value...); len(buffer) >= 64<<10 {
			flush()
		}
		return err == nil
	})
	if err == nil {
		flush()
	}
	return total, err
}
