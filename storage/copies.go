package storage

import (
	"slices"
	"sync"
	"time"
)

// spareFor is how long memory is kept without use.
const spareFor = 2 * time.Second

// copies is the memory of unfolded frames. It reuses its chunks while the store is busy, and
// lets the garbage collector have the spare ones once the store is idle. Any two chunks that
// follow each other hold more than one can, so all together take at most about twice the ring.
type copies struct {
	chunkSize int

	mu    sync.Mutex
	used  []chunk // oldest first
	spare [][]byte
	timer *time.Timer
}

type chunk struct {
	data []byte
	last uint64 // the last frame in it
}

// add returns a copy of a frame's entries.
func (c *copies) add(sequence uint64, entries []byte) []byte {
	if len(entries) == 0 {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if n := len(c.used); n == 0 || len(entries) > cap(c.used[n-1].data)-len(c.used[n-1].data) {
		c.used = append(c.used, chunk{data: c.take(len(entries))})
	}
	newest := &c.used[len(c.used)-1]
	newest.data, newest.last = append(newest.data, entries...), sequence
	return slices.Clip(newest.data[len(newest.data)-len(entries):])
}

func (c *copies) take(size int) (data []byte) {
	last := len(c.spare) - 1
	if last < 0 || size > cap(c.spare[last]) {
		return make([]byte, 0, max(size, c.chunkSize))
	}
	data, c.spare[last], c.spare = c.spare[last], nil, c.spare[:last]
	return data
}

// forget lets go of the frames up to a sequence number. With reuse, nothing may refer to them or to earlier ones any more.
func (c *copies) forget(sequence uint64, reuse bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	done := 0
	for ; done < len(c.used) && c.used[done].last <= sequence; done++ {
		if reuse {
			c.spare = append(c.spare, c.used[done].data[:0])
		}
	}
	if c.used = slices.Delete(c.used, 0, done); len(c.spare) == 0 {
		return
	}
	if c.timer == nil {
		c.timer = time.AfterFunc(spareFor, c.dropSpare)
	}
	c.timer.Reset(spareFor)
}

func (c *copies) dropSpare() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer != nil {
		c.timer.Stop()
	}
	c.spare, c.timer = nil, nil
}
