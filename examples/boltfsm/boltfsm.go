// Package boltfsm is an example of a state machine that keeps its state on disk,
// in bbolt. The state may be larger than memory, and a restart applies only the
// commands that it lacks. Copy it, and replace the function increment.
//
// The state is a set of counters. A command is the name of the one to raise.
package boltfsm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/heardof/heardof/rsm"
)

var (
	_ rsm.DurableFSM = (*FSM)(nil)
	_ rsm.BatchFSM   = (*FSM)(nil)
)

var counters, meta, indexKey = []byte("counters"), []byte("meta"), []byte("index")

// FSM is the counters in one file. It needs no lock, as its node has one.
type FSM struct {
	path  string
	db    *bolt.DB
	index uint64 // as in the file
}

// Open opens or creates the file. It belongs with the node's directory: empty
// both or neither.
func Open(path string) (*FSM, error) {
	f := &FSM{path: path}
	_, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = f.replace(create)
	case err == nil:
		f.db, f.index, err = load(path)
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return f, nil
}

// Close closes the file. Close the node first.
func (f *FSM) Close() error { return f.db.Close() }

// Get returns a counter. Call it inside [rsm.Node.Read] or [rsm.Node.ReadStale].
func (f *FSM) Get(name string) (n uint64, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		n = number(tx.Bucket(counters).Get([]byte(name)))
		return nil
	})
	return n, err
}

// AppliedIndex implements [rsm.DurableFSM].
func (f *FSM) AppliedIndex() uint64 { return f.index }

// Apply implements [rsm.FSM].
func (f *FSM) Apply(index uint64, cmd []byte) []byte {
	return f.ApplyBatch([]uint64{index}, [][]byte{cmd})[0]
}

// ApplyBatch implements [rsm.BatchFSM]. One transaction holds the commands and
// the last index, even if no command had an effect.
func (f *FSM) ApplyBatch(indexes []uint64, cmds [][]byte) [][]byte {
	results, last := make([][]byte, len(cmds)), indexes[len(indexes)-1]
	err := f.db.Update(func(tx *bolt.Tx) (err error) {
		for i, cmd := range cmds {
			if results[i], err = increment(tx.Bucket(counters), cmd); err != nil {
				return err
			}
		}
		return tx.Bucket(meta).Put(indexKey, binary.BigEndian.AppendUint64(nil, last))
	})
	if err != nil {
		// The other replicas have applied these commands, so this one must not go
		// on without them. A panic stops the node, not the process.
		panic(err)
	}
	f.index = last
	return results
}

// increment answers a bad command with a result. An error is only for what is
// wrong with this machine: one caused by a command would stop every replica.
func increment(b *bolt.Bucket, name []byte) (result []byte, err error) {
	if len(name) == 0 || len(name) > bolt.MaxKeySize {
		return fmt.Appendf(nil, "error: a name has 1 to %d bytes", bolt.MaxKeySize), nil
	}
	n := number(b.Get(name)) + 1
	return strconv.AppendUint(nil, n, 10), b.Put(name, binary.BigEndian.AppendUint64(nil, n))
}

func number(value []byte) uint64 {
	if value == nil {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}

// Snapshot implements [rsm.FSM]. A read transaction is a view of one moment, so
// nothing is copied here.
func (f *FSM) Snapshot() (io.WriterTo, error) {
	tx, err := f.db.Begin(false)
	return view{tx}, err
}

type view struct{ tx *bolt.Tx }

// WriteTo streams a copy of the file, which has the index in it.
func (v view) WriteTo(w io.Writer) (int64, error) {
	n, err := v.tx.WriteTo(w)
	return n, errors.Join(err, v.tx.Rollback())
}

// Restore implements [rsm.FSM]. It streams to a file, so it needs little memory.
func (f *FSM) Restore(r io.Reader) error {
	return f.replace(func(path string) error {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, r)
		return errors.Join(err, file.Sync(), file.Close())
	})
}

// replace has write make a file, and renames that into place once it is synced
// and can be opened. A crash leaves the old state or the new. The directory
// needs no sync: should the old state come back, the node brings it up to date.
func (f *FSM) replace(write func(path string) error) error {
	next := f.path + ".new"
	if err := os.Remove(next); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	defer func() { _ = os.Remove(next) }() // it is there only after a failure
	if err := write(next); err != nil {
		return err
	}
	trial, _, err := load(next)
	if err != nil {
		return err
	}
	// Windows renames no file that is open.
	if err = trial.Close(); err == nil && f.db != nil {
		err = f.db.Close()
	}
	if err != nil {
		return err
	}
	if err := os.Rename(next, f.path); err != nil {
		return err
	}
	db, index, err := load(f.path)
	if err == nil {
		f.db, f.index = db, index
	}
	return err
}

func create(path string) error {
	db, err := bolt.Open(path, 0o600, options())
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		_, first := tx.CreateBucket(counters)
		_, second := tx.CreateBucket(meta)
		return errors.Join(first, second)
	})
	return errors.Join(err, db.Close())
}

func load(path string) (db *bolt.DB, index uint64, err error) {
	if db, err = bolt.Open(path, 0o600, options()); err != nil {
		return nil, 0, err
	}
	err = db.View(func(tx *bolt.Tx) error {
		if tx.Bucket(counters) == nil || tx.Bucket(meta) == nil {
			return errors.New("the file holds no counters")
		}
		index = number(tx.Bucket(meta).Get(indexKey))
		return nil
	})
	if err != nil {
		return nil, 0, errors.Join(err, db.Close())
	}
	return db, index, nil
}

// options leave NoSync off. The node would make up for a lost commit, but
// without syncs a loss of power can corrupt the file.
func options() *bolt.Options {
	o := &bolt.Options{
		Timeout:        time.Second, // else a file that is in use blocks Open for ever
		NoFreelistSync: true,        // else each commit writes the list of all free pages
		FreelistType:   bolt.FreelistMapType,
	}
	// Growing beyond the mapping waits for a snapshot to be written, so map more
	// than the file will need. On Windows that would make the file as large.
	if runtime.GOOS != "windows" {
		o.InitialMmapSize = 1 << 30
	}
	return o
}
