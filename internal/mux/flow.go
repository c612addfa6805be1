package mux

import (
	"sync"
	"sync/atomic"
)

// item is a queued message, or a recordHere or recordEnd that keeps its place among messages.
type item struct {
	next *item
	kind byte
	// from is the sender as it was at the time.
	from *identity
	// head is the encoded message, in memory that the item keeps for its next use.
	head, data []byte
	// sent is how much of head and data has left in pieces.
	sent int
}

const (
	// itemCost is what an item counts for beyond its bytes, so that sizes bound the count too.
	itemCost = 256
	// maxKept is the most memory that an unused item keeps.
	maxKept = 1 << 10
)

var items = sync.Pool{New: func() any { return &item{head: make([]byte, 0, 160)} }}

func newItem(kind byte, from *identity) *item {
	it := items.Get().(*item)
	it.kind, it.from = kind, from
	return it
}

func (it *item) release() {
	if cap(it.head) <= maxKept {
		*it = item{head: it.head[:0]}
		items.Put(it)
	}
}

func (it *item) size() int { return len(it.head) + len(it.data) }

// flow is what one group has queued on one lane to one host, in order. lane.mu guards it.
type flow struct {
	first, last *item
	// next links the flows that wait for a turn, of which this is one if waiting is set.
	next *flow
	// told is the identity that number stands for. Both hold only on the lane's connection of that count.
	told               *identity
	number, connection uint32
	// size is the flow's part of lane.size.
	size    int32
	waiting bool
	// unflushed says that something has been queued since the last Flush.
	unflushed atomic.Bool
}

// line is flows in the order of their turns.
type line struct{ first, last *flow }

func (q *line) push(f *flow) {
	if q.first == nil {
		q.first = f
	} else {
		q.last.next = f
	}
	q.last, f.waiting = f, true
}

func (q *line) pop() *flow {
	f := q.first
	if q.first = f.next; q.first == nil {
		q.last = nil
	}
	f.next, f.waiting = nil, false
	return f
}
