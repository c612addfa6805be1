package mux

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

const (
	// The limits of a lane's queue. A group's messages may take up no more than they leave
	// free, so any number of greedy groups leave room for a modest one.
	urgentQueue, bulkQueue = 64 << 20, 128 << 20
	// urgentShare bounds one group's part of the urgent queue.
	urgentShare = 1 << 20
	// largeMessage is the size from which a message prefers the reserved place.
	largeMessage = 8 << 20
	// maxUnfinished is the most that a full queue can have begun to send in pieces. It is part of the
	// wire format. Messages that a closed group has abandoned count until the receiver learns of that.
	maxUnfinished = bulkQueue + maxHead + log.MaxData
	// maxOwn bounds the host's own records that wait, each of which counts for ownCost more than its bytes.
	maxOwn, ownCost = 32 << 20, 32
	// shortQueue is the most that a group may still send once it has closed.
	shortQueue = 256 << 10

	// A lane that two groups flush within crowdedFor is shared, and neither writes by itself.
	crowdedFor = 200 * time.Microsecond
)

var errClogged = errors.New("the host does not read what it is told")

// lane is all that waits to go to one host on one of the two lanes.
type lane struct {
	host *host
	kind bridge.Lane

	// source is nil without a connection. It is replaced under mu.
	source atomic.Pointer[source]
	// woken says that the connection's goroutine is on its way to Fill.
	woken atomic.Bool
	// flusher is the flow that was last flushed, and busyAt when the lane was last flushed or filled.
	flusher atomic.Pointer[flow]
	busyAt  atomic.Int64

	mu sync.Mutex
	// connections counts the changes of source.
	connections uint32
	// A flow is light until a turn leaves it with more to send.
	light, heavy line
	// size leaves out the reserved message. That one place is beyond the limits, so that a
	// message of any size gets in however full the queue is, and leaves room for those behind it.
	size     int
	reserved *item
	// own has the host's own records, which go before all flows.
	own     [][]byte
	ownSize int
}

// push reports whether there was room for a message. It refuses one of a start that is over.
func (l *lane) push(f *flow, it *item, self *atomic.Pointer[identity]) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := self.Load(); now == nil || now.serial != it.from.serial {
		return false
	}
	share := min(urgentShare, urgentQueue-l.size)
	if l.kind == bridge.Bulk {
		share = bulkQueue - l.size
	}
	fits := int(f.size)+it.size()+itemCost <= share
	switch {
	case l.kind == bridge.Bulk && l.reserved == nil && (it.size() >= largeMessage || !fits && f.first == nil):
		l.reserved = it
	case !fits:
		return false
	}
	l.add(f, it)
	return true
}

func (l *lane) cost(it *item) int {
	if it == l.reserved {
		return 0
	}
	return it.size() + itemCost
}

func (l *lane) add(f *flow, it *item) {
	if f.first == nil {
		f.first = it
	} else {
		f.last.next = it
	}
	f.last = it
	f.size += int32(l.cost(it))
	l.size += l.cost(it)
	if !f.waiting {
		l.light.push(f)
	}
}

// shift removes the first item of f.
func (l *lane) shift(f *flow) {
	it := f.first
	if f.first = it.next; f.first == nil {
		f.last = nil
	}
	f.size -= int32(l.cost(it))
	l.size -= l.cost(it)
	if it == l.reserved {
		l.reserved = nil
	}
	it.release()
}

func (l *lane) discard(f *flow) {
	for f.first != nil {
		l.shift(f)
	}
}

// bound reports whether the other host knows f by a number.
func (l *lane) bound(f *flow) bool { return f.told != nil && f.connection == l.connections }

// announce drops the messages of starts before self, and says that self is here.
func (l *lane) announce(f *flow, self *identity) {
	l.mu.Lock()
	for f.first != nil && f.first.from.serial != self.serial {
		l.shift(f)
	}
	// On the bulk lane, that only frees what the other host has of an unfinished message.
	due := l.kind == bridge.Urgent || l.bound(f) && f.told.serial != self.serial
	if due = due && (f.last == nil || f.last.kind != recordHere || f.last.from != self); due {
		l.add(f, newItem(recordHere, self))
	}
	l.mu.Unlock()
	if due {
		l.wake(true)
	}
}

// end says that the group of f has closed.
func (l *lane) end(f *flow, last *identity) {
	l.mu.Lock()
	if f.size > shortQueue || l.reserved != nil && l.reserved.from.serial == last.serial {
		l.discard(f)
	}
	// A host that is not connected has been told Down, and learns the rest when it asks.
	due := l.source.Load() != nil && l.kind == bridge.Urgent || l.bound(f) || f.first != nil
	if due {
		l.add(f, newItem(recordEnd, last))
	}
	l.mu.Unlock()
	if due {
		l.wake(true)
	}
}

// tell queues one of the host's own records. Groups rely on all but notes, so if one
// finds no room the connection is broken, which tells them Down.
func (l *lane) tell(record []byte) {
	l.mu.Lock()
	limit := maxOwn
	if record[0] == recordNote {
		limit /= 2
	}
	fits := l.ownSize+len(record)+ownCost <= limit
	if fits {
		l.own, l.ownSize = append(l.own, record), l.ownSize+len(record)+ownCost
	}
	l.mu.Unlock()
	if s := l.source.Load(); !fits && s != nil && record[0] != recordNote {
		s.out.Break(errClogged)
	}
	l.wake(true)
}

func (l *lane) pending() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.light.first != nil || l.heavy.first != nil || len(l.own) > 0
}

// connect makes s the lane's connection. What is queued is dropped, unless it has waited for s.
func (l *lane) connect(s *source) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.connections++
	l.woken.Store(false)
	if l.source.Swap(s) == nil && s != nil {
		return
	}
	for _, q := range []*line{&l.light, &l.heavy} {
		for q.first != nil {
			l.discard(q.pop())
		}
	}
	l.own, l.ownSize = nil, 0
}

func (l *lane) now() int64 { return int64(l.host.m.age()) }

// flush starts writing for f.
func (l *lane) flush(f *flow) {
	if l.woken.Load() {
		if l.flusher.Load() != nil {
			l.flusher.Store(nil)
		}
		return
	}
	now := l.now()
	idle := now-l.busyAt.Swap(now) > int64(crowdedFor)
	alone := l.flusher.Swap(f) == f || idle
	if s := l.source.Load(); !alone || s == nil || !s.out.WriteNow() {
		l.wake(!alone)
	}
}

// wake has the connection's goroutine write, or has a guest dialled.
func (l *lane) wake(gather bool) {
	if s := l.source.Load(); s == nil {
		l.host.m.below.Dial(l.host.id, l.kind)
	} else if !l.woken.Swap(true) {
		s.out.Wake(gather)
	}
}

// oweBeat puts a heartbeat at the head of the next frame, and returns nil without a connection.
func (l *lane) oweBeat() *source {
	s := l.source.Load()
	if s != nil {
		s.beatDue.Store(true)
	}
	return s
}

func (l *lane) beatSoon() {
	if s := l.oweBeat(); s != nil {
		s.out.Wake(false)
	}
}

// beatNow does not count on another goroutine, which may have thousands ahead of it.
func (l *lane) beatNow() {
	if s := l.oweBeat(); s != nil && !s.out.WriteNow() {
		s.out.Wake(false)
	}
}
