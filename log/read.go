package log

import (
	"slices"

	"github.com/heardof/heardof/rounds"
)

// A read asks a quorum for the highest slot that each has touched, and waits
// until that slot is applied here. Any slot decided before the read began was
// touched by one of them. This needs no coordinator, no clock and no write, and
// is the same for every algorithm.
type reads struct {
	ticket   uint64 // the latest
	released uint64 // all tickets up to here
	asking   bool   // the latest's quorum is still incomplete
	answered rounds.Set
	slot     uint64 // the highest answer so far
	retry    retry
	waiting  []waitingRead
}

type waitingRead struct{ ticket, slot uint64 }

// Read begins a linearizable read for all callers that are waiting now. A
// [Commit] returns the ticket when they may look at the state machine. It
// returns false if it cannot begin one yet; try again after the next event.
func (r *Replica) Read() (ticket uint64, ok bool) {
	q := &r.reads
	if !r.running() || r.epoch == nil || r.rebuilding() || q.asking || q.ticket-q.released >= maxWaitingReads {
		return 0, false
	}
	q.ticket++
	r.beginRead()
	return q.ticket, true
}

func (r *Replica) beginRead() {
	q := &r.reads
	q.asking, q.answered, q.slot = true, 0, 0
	q.retry.start(r.now)
	if r.epoch.seated {
		r.countRead(r.epoch.seat, r.top)
	}
	r.askRead()
}

// restartReads asks the voters of a new epoch, on behalf of all open tickets.
func (r *Replica) restartReads() {
	if q := &r.reads; q.released < q.ticket {
		q.waiting = nil
		r.beginRead()
	}
}

func (r *Replica) askRead() {
	q := &r.reads
	for _, p := range r.peers {
		if q.asking && p.seated && !q.answered.Has(p.seat) {
			r.send(p, Message{Kind: KindRead, Session: r.identity.Session, Ticket: q.ticket})
		}
	}
}

func (r *Replica) tickReads() {
	if r.reads.asking && r.reads.retry.expired(r.now) {
		r.askRead()
	}
}

func (r *Replica) onRead(p *peer, m *Message) {
	r.send(p, Message{Kind: KindReadReply, Session: m.Session, Ticket: m.Ticket, Slot: r.top})
}

func (r *Replica) onReadReply(p *peer, m *Message) {
	if r.reads.asking && m.Session == r.identity.Session && m.Ticket == r.reads.ticket {
		r.countRead(p.seat, m.Slot)
	}
}

func (r *Replica) countRead(seat rounds.Process, top uint64) {
	q := &r.reads
	q.answered, q.slot = q.answered.With(seat), max(q.slot, top)
	if q.answered.Len() >= r.epoch.quorum {
		q.asking = false
		q.waiting = append(q.waiting, waitingRead{ticket: q.ticket, slot: q.slot})
		// Whoever touched that slot may forget it; the coordinator must fill it.
		r.wanted = max(r.wanted, q.slot)
	}
}

// releaseReads holds back a read that reaches the end of its epoch: the next
// epoch may have gone on, and only its voters can tell.
func (r *Replica) releaseReads() {
	q := &r.reads
	for len(q.waiting) > 0 && q.waiting[0].slot <= r.decided && q.waiting[0].slot < r.horizon() {
		for q.released < q.waiting[0].ticket {
			q.released++
			r.out.Commits = append(r.out.Commits, Commit{Slot: r.decided, Read: q.released})
		}
		q.waiting = slices.Delete(q.waiting, 0, 1)
	}
}
