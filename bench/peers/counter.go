package main

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// counter is an FSM that costs next to nothing. It takes batches, which spares raft some work on each command.
type counter struct{ n atomic.Uint64 }

var _ raft.BatchingFSM = (*counter)(nil)

func (c *counter) Apply(*raft.Log) any { c.n.Add(1); return nil }

func (c *counter) ApplyBatch(logs []*raft.Log) []any {
	var commands uint64
	for _, l := range logs {
		if l.Type == raft.LogCommand {
			commands++
		}
	}
	c.n.Add(commands)
	return make([]any, len(logs))
}

func (c *counter) Snapshot() (raft.FSMSnapshot, error) { return snapshot(c.n.Load()), nil }

func (c *counter) Restore(r io.ReadCloser) error {
	var n uint64
	_, err := fmt.Fscan(r, &n)
	c.n.Store(n)
	return err
}

type snapshot uint64

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := fmt.Fprint(sink, uint64(s)); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
