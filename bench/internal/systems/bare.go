package systems

import (
	"encoding/binary"
	"errors"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// bare is the limit that storage sets: a loop with no protocol and no network.
// It gathers all waiting commands into one batch, writes that to all replicas
// at once, and waits for a majority.
type bare struct {
	mu       sync.Mutex
	open     *batch
	lastSize int
	size     int // of a command
	wake     chan struct{}
	queues   []chan *batch
	stores   []store
	running  sync.WaitGroup
}

type batch struct {
	key, data []byte
	written   chan error
	done      chan struct{}
	err       error
}

// store is one replica of a bare loop.
type store interface {
	write(group []*batch) error
	// finish closes the store, and returns how many bytes of commands bbolt has.
	finish() (int, error)
}

func startBare(job load.Job) (load.System, error) {
	b := &bare{wake: make(chan struct{}, 1), size: job.Spec.Size}
	for i := range job.Spec.Nodes {
		path := filepath.Join(job.Dir, strconv.Itoa(i))
		db, err := openBolt(path)
		if err != nil {
			return nil, err
		}
		var s store = db
		if job.Spec.System == results.BareLog {
			if s, err = openJournal(path+".journal", db); err != nil {
				return nil, err
			}
		}
		queue := make(chan *batch, 64)
		b.stores, b.queues = append(b.stores, s), append(b.queues, queue)
		b.running.Go(func() { writeBatches(s, queue) })
	}
	b.running.Go(b.loop)
	return b, nil
}

func (b *bare) Write(_ int, cmd []byte) error {
	b.mu.Lock()
	if b.open == nil {
		b.open = &batch{data: make([]byte, 0, b.lastSize), written: make(chan error, len(b.queues)), done: make(chan struct{})}
		b.wake <- struct{}{}
	}
	mine := b.open
	mine.data = append(mine.data, cmd...)
	b.mu.Unlock()
	<-mine.done
	return mine.err
}

func (b *bare) Read(int) error { return errors.New("a bare loop has no reads") }

func (b *bare) loop() {
	var slot uint64
	for range b.wake {
		b.mu.Lock()
		next := b.open
		b.open, b.lastSize = nil, len(next.data)
		b.mu.Unlock()
		slot++
		next.key = binary.BigEndian.AppendUint64(nil, slot)
		for _, q := range b.queues {
			q <- next
		}
		for range len(b.queues)/2 + 1 {
			next.err = errors.Join(next.err, <-next.written)
		}
		close(next.done)
	}
	for _, q := range b.queues {
		close(q)
	}
}

// writeBatches lets a replica that has fallen behind catch up in one write.
func writeBatches(s store, queue chan *batch) {
	var group []*batch
	for first := range queue {
		group = append(group[:0], first)
		for range len(queue) {
			group = append(group, <-queue)
		}
		err := s.write(group)
		for _, each := range group {
			each.written <- err
		}
	}
}

func (b *bare) Finish(run *results.Run) (err error) {
	close(b.wake)
	b.running.Wait()
	for _, s := range b.stores {
		held, failure := s.finish()
		err = errors.Join(err, failure, run.Audit(uint64(held/b.size)))
	}
	return err
}
