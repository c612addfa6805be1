// Package gate gathers a replica's changes into writes, and says which are durable.
//
// One write is in flight at a time, so that one sync covers all that was waiting.
// A [Gate] is the write that must be durable before something may leave the replica.
//
// Invariant: a gate has passed only if its write and all earlier ones are durable.
// It holds because writes are issued in order, each after the last was reported
// durable. The parts hold back every vote and promise until its gate has passed.
// Otherwise a replica could say one thing, crash, and then say another.
package gate

import "github.com/heardof/heardof/log/internal/wire"

// Gate counts the writes of this start from 1. The zero Gate has always passed.
type Gate uint64

// Disk is a replica's view of its store.
type Disk struct {
	next   *wire.Write // being gathered; nil if there is nothing to write
	urgent bool        // next is to be issued as soon as no write is in flight
	stale  bool        // next has been lying there since the last tick
	taken  Gate
	synced Gate
	began  uint64 // the writes of earlier starts, which gates do not count

	// voted is the Number of the last durable write with a vote or a promise, and
	// voting the same once the write in flight is done.
	voted, voting uint64
	nextVotes     bool // next has a vote or a promise

	// stable is the last slot whose decision is durable, and writing the same once
	// the write in flight is done.
	stable, writing uint64
	busyTicks       int
}

// New returns the Disk of a store that has had so many writes.
func New(writes uint64) *Disk { return &Disk{began: writes} }

// Recovered notes that the store holds the decisions up to a slot.
func (d *Disk) Recovered(slot uint64) { d.stable, d.writing = slot, slot }

// Lazily returns the next write, for a change that nobody waits for. It is issued
// with the next urgent change, or within two ticks.
func (d *Disk) Lazily() *wire.Write {
	if d.next == nil {
		// One allocation serves the usual write.
		w := &struct {
			wire.Write
			batches   [1]wire.Batch
			votes     [1]wire.Vote
			decisions [2]wire.Decision
		}{}
		w.Batches, w.Votes, w.Decisions = w.batches[:0], w.votes[:0], w.decisions[:0]
		d.next = &w.Write
	}
	return d.next
}

// Urgently returns the next write and its gate, and has it issued at once.
func (d *Disk) Urgently() (*wire.Write, Gate) {
	d.urgent = true
	return d.Lazily(), d.taken + 1
}

// Hasten has even the changes that could wait issued at once.
func (d *Disk) Hasten() { d.urgent = d.next != nil }

// NoteVote says that the next write has a vote or a promise.
func (d *Disk) NoteVote() { d.nextVotes = true }

// Tick issues lazy changes that no urgent one has come to take along.
func (d *Disk) Tick() {
	d.urgent = d.urgent || d.stale
	d.stale = d.next != nil
	if d.Busy() {
		d.busyTicks++
	}
}

// Take returns the write to issue now, or nil.
func (d *Disk) Take() *wire.Write {
	if d.next == nil || !d.urgent || d.Busy() {
		return nil
	}
	w := d.next
	d.next, d.urgent, d.stale = nil, false, false
	d.taken++
	w.Number = d.began + uint64(d.taken)
	if d.nextVotes {
		d.voting, d.nextVotes = w.Number, false
	}
	if w.Snapshot != nil {
		d.writing = max(d.writing, w.Snapshot.Slot)
	}
	if n := len(w.Decisions); n > 0 {
		d.writing = w.Decisions[n-1].Slot
	}
	return w
}

// Written notes that the write in flight is durable.
func (d *Disk) Written() { d.synced, d.stable, d.voted, d.busyTicks = d.taken, d.writing, d.voting, 0 }

// Passed reports whether a gate's write is durable.
func (d *Disk) Passed(g Gate) bool { return g <= d.synced }

// JustPassed reports whether a gate's write is the last that became durable.
func (d *Disk) JustPassed(g Gate) bool { return g == d.synced }

// Busy reports whether a write is in flight.
func (d *Disk) Busy() bool { return d.taken > d.synced }

// BusyTicks returns how many ticks the write in flight has taken so far.
func (d *Disk) BusyTicks() int { return d.busyTicks }

// Idle reports whether nothing is being written or waits to be.
func (d *Disk) Idle() bool { return d.next == nil && !d.Busy() }

// Stable returns the last slot whose decision is durable.
func (d *Disk) Stable() uint64 { return d.stable }

// Life returns what the messages of this start say of its writes.
func (d *Disk) Life(session, nonce uint64) wire.Life {
	return wire.Life{Session: session, Nonce: nonce, Began: d.began, Writes: d.began + uint64(d.synced), Voted: d.voted}
}
