// Package raftdir reads what a stopped hashicorp/raft node has stored: a log in
// raft-boltdb or raft-wal, and file snapshots.
//
// It reads their formats itself and opens every file read-only. The stores' own code
// would not do: raft-wal creates and deletes segments when it is opened and checks
// only its last write, and the snapshot store writes a test file and passes over a
// damaged snapshot.
package raftdir

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/storage"
)

// Node is a node's data. While it is open, the node cannot start.
type Node struct {
	// LogPath is a raft-boltdb file or a raft-wal directory.
	LogPath string
	// SnapshotsPath is the directory that holds the snapshots, or "".
	SnapshotsPath string
	// Snapshot is the newest one. Its Index is zero if there is none.
	Snapshot Snapshot

	store logStore
}

type logStore interface {
	// scan calls fn with each stored log from an index on, in order, until fn returns false.
	scan(from uint64, fn func(*raft.Log) bool) error
	// begins returns an index below which no log is stored.
	begins() uint64
	empty() bool
	close() error
}

// Open opens the node whose files are in dir. It searches for a path that is "".
func Open(dir, logPath, snapshotsPath string, dropTornWrite bool) (*Node, error) {
	n := &Node{LogPath: logPath, SnapshotsPath: snapshotsPath}
	err := n.locate(dir)
	if err == nil {
		n.store, err = openLog(n.LogPath, dropTornWrite)
	}
	if err != nil {
		return nil, err
	}
	// Only with the log's lock held is it certain that the snapshots stay as they are.
	if n.Snapshot, err = newestSnapshot(n.SnapshotsPath); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Close lets go of the node's files.
func (n *Node) Close() error { return n.store.close() }

// Doubt says what may be missing from the log that has been read, or returns "".
func (n *Node) Doubt() string {
	if w, ok := n.store.(*walLog); ok && w.dropped != "" {
		return w.dropped
	}
	if n.store.empty() {
		return fmt.Sprintf("%s holds no logs; if the node kept them elsewhere, all that followed its snapshot is left out", n.LogPath)
	}
	return ""
}

// Logs gives the logs that are stored from an index on. Before the snapshot's index
// they may have gaps.
func (n *Node) Logs(ctx context.Context, from uint64) iter.Seq2[*raft.Log, error] {
	return func(yield func(*raft.Log, error) bool) {
		more := true
		err := n.store.scan(from, func(l *raft.Log) bool {
			if ctx.Err() != nil {
				return false
			}
			more = yield(l, nil)
			return more
		})
		if err = errors.Join(err, ctx.Err()); more && err != nil {
			yield(nil, err)
		}
	}
}

// Tail gives the logs after the snapshot, and fails unless they continue it without a gap.
func (n *Node) Tail(ctx context.Context) iter.Seq2[*raft.Log, error] {
	return func(yield func(*raft.Log, error) bool) {
		last := &raft.Log{Index: n.Snapshot.Index, Term: n.Snapshot.Term}
		if first := n.store.begins(); first > last.Index+1 {
			yield(nil, n.follows(last, &raft.Log{Index: first}))
			return
		}
		for l, err := range n.Logs(ctx, last.Index) {
			if err == nil && l.Index == n.Snapshot.Index {
				last = l
				continue
			}
			if err == nil {
				err = n.follows(last, l)
			}
			if !yield(l, err) || err != nil {
				return
			}
			last = l
		}
	}
}

func (n *Node) follows(last, l *raft.Log) error {
	s, first := &n.Snapshot, last.Index == n.Snapshot.Index
	switch gap := l.Index != last.Index+1; {
	case gap && first && s.Index == 0:
		return damaged(n.LogPath, "begins at index %d, and no snapshot was found for what came before", l.Index)
	case gap && first:
		return damaged(n.LogPath, "lacks indexes %d to %d, a gap between the snapshot %s and the log", s.Index+1, l.Index-1, s.Path)
	case gap:
		return damaged(n.LogPath, "lacks indexes %d to %d", last.Index+1, l.Index-1)
	case first && s.Index > 0 && (last.Term != s.Term || l.Term < s.Term):
		return damaged(n.LogPath, "does not continue the snapshot %s, as their terms do not fit; import from the other nodes", s.Path)
	case l.Term < last.Term:
		return damaged(n.LogPath, "falls from term %d to %d at index %d", last.Term, l.Term, l.Index)
	case l.Type > raft.LogConfiguration:
		return damaged(n.LogPath, "has a log of the unknown type %d at index %d", l.Type, l.Index)
	case l.Type == raft.LogConfiguration:
		// raft.DecodeConfiguration would panic, here or in the FSM.
		if err := decode(l.Data, new(raft.Configuration)); err != nil {
			return damaged(n.LogPath, "has a configuration at index %d that cannot be decoded: %v", l.Index, err)
		}
	}
	return nil
}

func decode[T raft.Log | raft.Configuration](data []byte, into *T) error {
	return codec.NewDecoderBytes(data, &codec.MsgpackHandle{}).Decode(into)
}

func damaged(path, format string, args ...any) error {
	return fmt.Errorf("%w: %s %s", storage.ErrDamaged, path, fmt.Sprintf(format, args...))
}
