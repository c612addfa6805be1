package main

import (
	"context"
	"encoding/binary"
	"sync"
)

const (
	// maxEntry bounds the commands of an entry, unless it has only one.
	maxEntry = 1 << 20
	// An entry starts with the ID of its batch, and each command with its length.
	idBytes, lengthBytes = 8, 4
)

// batch is calls that are answered together: the commands of one entry, or reads that share a ReadIndex.
type batch struct {
	id       uint64 // unique in the cluster
	commands [][]byte
	size     int    // of the commands, packed
	index    uint64 // that reads must see applied
	err      error
	done     chan struct{}
}

func (b *batch) finish(err error) {
	b.err = err
	close(b.done)
}

func (b *batch) wait(ctx context.Context) error {
	if ctx.Done() == nil {
		<-b.done // cheaper than a select
		return b.err
	}
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// pack returns the batch's entry.
func (b *batch) pack() []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, idBytes+b.size), b.id)
	for _, cmd := range b.commands {
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(cmd))), cmd...)
	}
	return data
}

// batchID returns zero for the empty entry of a new leader.
func batchID(data []byte) uint64 {
	if len(data) < idBytes {
		return 0
	}
	return binary.BigEndian.Uint64(data)
}

// countCommands is the FSM. It visits each command of an entry.
func countCommands(data []byte) (n uint64) {
	for at := idBytes; at < len(data); n++ {
		at += lengthBytes + int(binary.BigEndian.Uint32(data[at:]))
	}
	return n
}

// queue gathers the calls that arrive while the raft goroutine is busy. The clients' windows bound it.
type queue struct {
	wake chan struct{}

	mu     sync.Mutex
	lastID uint64
	writes []*batch
	reads  *batch
	spare  [][]byte // the list of an earlier batch, for the next to reuse
}

func (q *queue) poke() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) open() *batch {
	q.lastID++
	q.poke()
	return &batch{id: q.lastID, done: make(chan struct{})}
}

func (q *queue) write(cmd []byte) *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	size := lengthBytes + len(cmd)
	if len(q.writes) == 0 || q.writes[len(q.writes)-1].size+size > maxEntry {
		b := q.open()
		b.commands, q.spare = q.spare, nil
		q.writes = append(q.writes, b)
	}
	b := q.writes[len(q.writes)-1]
	b.commands, b.size = append(b.commands, cmd), b.size+size
	return b
}

func (q *queue) read() *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.reads == nil {
		q.reads = q.open()
	}
	return q.reads
}

// take returns the waiting writes, and the reads if they are wanted.
func (q *queue) take(wantReads bool) (writes []*batch, reads *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if wantReads {
		reads, q.reads = q.reads, nil
	}
	writes, q.writes = q.writes, nil
	return writes, reads
}

// recycle takes back the list of a batch that has been packed.
func (q *queue) recycle(b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.spare, b.commands = b.commands[:0], nil
}
