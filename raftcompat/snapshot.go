package raftcompat

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/rsm"
)

// Snapshot takes a snapshot on this node. Unlike raft's, it needs a leader, here or elsewhere.
//
// The future's Open gives what the FSM's Persist wrote, through a temporary file that lasts
// until Close. If logs have been applied in between, that is a later snapshot, and the
// metadata says so.
func (r *Raft) Snapshot() raft.SnapshotFuture {
	return snapshotFuture{start(func(*future) error { return r.snapshot() }), r}
}

func (r *Raft) snapshot() error {
	if r.AppliedIndex() == 0 && !r.stopped() {
		return raft.ErrNothingNewToSnapshot
	}
	led := r.look().led
	switch err := r.node.Snapshot(led); {
	case err != nil && r.stopped():
		return raft.ErrRaftShutdown
	case err != nil && led.Err() != nil:
		return errors.New("a snapshot needs a leader, and this node reaches none")
	default:
		return err
	}
}

// takeSnapshots follows raft's schedule. The node adds its own, by the size of the log.
func (r *Raft) takeSnapshots() {
	for {
		interval := r.conf.Load().SnapshotInterval
		select {
		case <-r.ctx.Done():
			return
		case <-r.reloaded:
			continue
		case <-time.After(max(interval, interval+rand.N(interval))): // the sum may overflow
		}
		last, _ := r.fsm.LastSnapshot()
		if applied := r.AppliedIndex(); applied <= last || applied-last < r.conf.Load().SnapshotThreshold || r.look().Coordinator == "" {
			continue
		}
		if err := r.snapshot(); err != nil && !r.stopped() {
			r.logger.Error("the scheduled snapshot has failed", "error", err)
		}
	}
}

type snapshotFuture struct {
	raft.Future
	r *Raft
}

// Open implements raft.SnapshotFuture.
func (f snapshotFuture) Open() (*raft.SnapshotMeta, io.ReadCloser, error) {
	if err := f.Error(); err != nil {
		return nil, nil, fmt.Errorf("there is no snapshot to open: %w", err)
	}
	file, err := os.CreateTemp(f.r.dir, "raftcompat-snapshot-*")
	if err != nil {
		return nil, nil, err
	}
	// Without a name, the file cannot outlast a crash. Windows refuses this while it is open.
	temp := &temporary{File: file, named: os.Remove(file.Name()) != nil}
	meta, err := f.r.copySnapshot(file)
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, nil, errors.Join(err, temp.Close())
	}
	return meta, temp, nil
}

// copySnapshot writes the FSM's own part of a backup.
func (r *Raft) copySnapshot(to io.Writer) (*raft.SnapshotMeta, error) {
	backup, w := io.Pipe()
	defer func() { _ = backup.Close() }() // which ends the writer, and never fails
	go func() {
		_, err := r.node.Backup(r.look().led, w)
		w.CloseWithError(err)
	}()
	_, state, err := rsm.ReadBackup(backup)
	if err != nil {
		return nil, err
	}
	meta, err := adapter.ReadMeta(state)
	if err != nil {
		return nil, err
	}
	meta.Size, err = io.Copy(to, state)
	return meta, err
}

// temporary is a file that is gone after Close.
type temporary struct {
	*os.File
	named bool
}

// Close implements io.Closer.
func (t *temporary) Close() error {
	err := t.File.Close()
	if t.named {
		err = errors.Join(err, os.Remove(t.Name()))
	}
	return err
}
