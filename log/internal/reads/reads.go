// Package reads says when a linearizable read may look at the state machine.
//
// A read asks a quorum for the highest slot that each has touched, and waits until that
// slot is committed here. This needs no coordinator, no clock and no write, and is the
// same for every algorithm.
//
// Invariant: a read sees every command that was acknowledged before it began. It holds
// because a slot is decided only after a quorum has touched it, and any two quorums
// meet. A quorum speaks only for its own epoch, so a read that reaches the end of one
// is held back and asked again in the next.
package reads

import (
	"slices"

	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// maxOpen bounds the reads that have begun and are not yet released.
const maxOpen = 64

// Reads are a replica's reads. They are named by tickets, which count from 1, and only one
// asks the voters at a time.
type Reads struct {
	peers *peers.Table

	ticket   uint64 // the latest
	released uint64 // all tickets up to here
	asking   bool   // the latest's quorum is still incomplete
	answered rounds.Set
	slot     uint64 // the highest answer so far
	retry    timing.Retry
	waiting  []waiting
}

// waiting is a read that has its quorum, and waits for a slot.
type waiting struct{ ticket, slot uint64 }

// New returns Reads with none under way.
func New(table *peers.Table) *Reads { return &Reads{peers: table} }

// Asking reports whether a read is waiting for the voters' answers.
func (rs *Reads) Asking() bool { return rs.asking }

// Wanted returns the slot that the last read with a quorum waits for, or zero. Whoever
// touched that slot may crash and forget it, so the coordinator must be asked to fill it.
func (rs *Reads) Wanted() uint64 {
	if len(rs.waiting) == 0 {
		return 0
	}
	return rs.waiting[len(rs.waiting)-1].slot
}

// Begin starts a read, unless it must wait for earlier ones. Top is the highest slot that
// this replica has touched.
func (rs *Reads) Begin(top uint64) (ticket uint64, ok bool) {
	if rs.asking || rs.ticket-rs.released >= maxOpen {
		return 0, false
	}
	rs.ticket++
	rs.start(top)
	return rs.ticket, true
}

// Restart asks the voters anew for all open tickets, after the seats have changed.
func (rs *Reads) Restart(top uint64) {
	if rs.released < rs.ticket {
		rs.waiting = nil
		rs.start(top)
	}
}

func (rs *Reads) start(top uint64) {
	rs.asking, rs.answered, rs.slot = true, 0, 0
	rs.retry.Start(rs.peers.Now())
	if e := rs.peers.Epoch(); e.Seated {
		rs.count(e.Seat, top)
	}
	rs.ask()
}

func (rs *Reads) ask() {
	for _, p := range rs.peers.All() {
		if rs.asking && p.Seated() && !rs.answered.Has(p.Seat()) {
			p.Send(wire.Message{Kind: wire.KindRead, Session: rs.peers.Session(), Ticket: rs.ticket})
		}
	}
}

// Tick asks again those that have not answered.
func (rs *Reads) Tick() {
	if rs.asking && rs.retry.Due(rs.peers.Now()) {
		rs.ask()
	}
}

// Hurry brings that forward to the next tick, for when a peer has come back.
func (rs *Reads) Hurry() { rs.retry = timing.Retry{} }

// Answer tells a peer that reads the highest slot that this voter has touched.
func Answer(p *peers.Peer, m *wire.Message, top uint64) {
	p.Send(wire.Message{Kind: wire.KindReadReply, Session: m.Session, Ticket: m.Ticket, Slot: top})
}

// OnReply takes in a voter's answer. One to an earlier read or start may be too old to count.
func (rs *Reads) OnReply(p *peers.Peer, m *wire.Message) {
	if rs.asking && m.Session == rs.peers.Session() && m.Ticket == rs.ticket {
		rs.count(p.Seat(), m.Slot)
	}
}

func (rs *Reads) count(seat rounds.Process, top uint64) {
	rs.answered, rs.slot = rs.answered.With(seat), max(rs.slot, top)
	if rs.answered.Len() >= rs.peers.Epoch().Quorum {
		rs.asking = false
		rs.waiting = append(rs.waiting, waiting{ticket: rs.ticket, slot: rs.slot})
	}
}

// Release returns the tickets that may be served now: those after one, up to another.
// A read of the slot at the horizon is held back, since that slot may be the epoch's
// last. The next epoch may have gone on, and only its voters can tell.
func (rs *Reads) Release(decided, horizon uint64) (after, upTo uint64) {
	after = rs.released
	for len(rs.waiting) > 0 && rs.waiting[0].slot <= decided && rs.waiting[0].slot < horizon {
		rs.released = rs.waiting[0].ticket
		rs.waiting = slices.Delete(rs.waiting, 0, 1)
	}
	return after, rs.released
}
