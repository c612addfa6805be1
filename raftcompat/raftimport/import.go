// Package raftimport turns the data of a stopped hashicorp/raft cluster into a backup
// or a data directory for package raftcompat. docs/import-raft.md has the steps.
//
// It reads logs in raft-boltdb, v1 or v2, or in raft-wal, and raft's file snapshots.
// It needs no FSM: it passes on the snapshot and the logs after it, and the new node
// gives both to its FSM as raft would at a start. Every command keeps its index and
// its term, and new ones go on above the last.
package raftimport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/rsm"
)

// Source is where one raft node keeps its data. Dir is usually enough.
type Source struct {
	// Dir is searched for the log and the snapshots, up to three directories down.
	Dir string
	// Log is the file of raft-boltdb or the directory of raft-wal. Snapshots is the
	// directory that raft.NewFileSnapshotStore was given, or "snapshots" within it.
	// They are for where the search fails, and are relative to Dir, if that is set.
	Log, Snapshots string
}

// Config describes an import. With neither Backup nor Dir, it only checks the sources.
type Config struct {
	// Sources are stopped nodes of one cluster. The one with the most recent log is
	// imported. Give a majority of the voters, or better all: one node's log may lack
	// the last acknowledged writes.
	Sources []Source
	// Backup is a file to create, for [rsm.RestoreBackup]. All founders of the new
	// cluster need this same file.
	Backup string
	// Dir is a data directory to make for one founder. It must be empty or absent.
	Dir string
	// DropTornWrite accepts a raft-wal log whose last write is incomplete, and leaves
	// that write out, as raft-wal would. It is for a node that crashed. On any other,
	// such a write is damaged, and may have been acknowledged.
	DropTornWrite bool
	// Progress, if set, is called often, on the caller's goroutine. A step counts
	// logs or bytes, and says which. The total is zero if it is not known.
	Progress func(step string, done, total int64)
}

// Import compares the sources, and writes the data of the best. It changes nothing in
// them, and keeps their nodes from starting while it runs. If it fails, it leaves no
// output.
//
// The error matches storage.ErrLocked if a node is running, and [rsm.ErrDamaged] if
// a piece is damaged or missing. Read the Report's warnings even if there is none.
func Import(ctx context.Context, cfg Config) (Report, error) {
	if cfg.Progress == nil {
		cfg.Progress = func(string, int64, int64) {}
	}
	j := &job{ctx: ctx, Config: cfg}
	report, err := j.run()
	for _, n := range j.nodes {
		_ = n.Close() // it was only read
	}
	if err != nil {
		return Report{}, fmt.Errorf("raftimport: %w", err)
	}
	return report, nil
}

type job struct {
	ctx context.Context
	Config
	nodes []*node
}

func (j *job) run() (Report, error) {
	if len(j.Sources) == 0 {
		return Report{}, errors.New("no source is given")
	}
	for _, s := range j.Sources {
		if err := j.open(s); err != nil {
			return Report{}, err
		}
	}
	if err := j.checkOutput(); err != nil {
		return Report{}, err
	}
	best, err := j.choose()
	if err != nil {
		return Report{}, err
	}
	return j.report(best), j.output(func(w io.Writer) error { return j.writeBackup(w, best) })
}

func (j *job) writeBackup(w io.Writer, n *node) error {
	im := &adapter.Import{Index: n.index, Term: n.term, Size: n.Snapshot.Size}
	im.Tail = j.counted("logs copied", n.Tail(j.ctx), int64(len(n.marks)))
	if n.Snapshot.Index > 0 {
		state, err := n.Snapshot.Open()
		if err != nil {
			return err
		}
		defer func() { _ = state.Close() }() // it was only read
		im.State = &meter{job: j, r: state, step: "bytes of the snapshot copied", total: im.Size}
	}
	state := &blamed{WriterTo: im}
	err := rsm.WriteBackup(w, n.index, state)
	return cmp.Or(state.err, err)
}

// blamed keeps its own error, which rsm.WriteBackup would put down to an FSM.
type blamed struct {
	io.WriterTo
	err error
}

// WriteTo implements io.WriterTo.
func (b *blamed) WriteTo(w io.Writer) (n int64, _ error) {
	n, b.err = b.WriterTo.WriteTo(w)
	return n, b.err
}
