// Package peers knows who hears whom. Its [Table] lists the members that a replica
// talks to, exchanges heartbeats with them, finds ways around broken links, and
// signs and addresses every message that the replica sends.
//
// Invariant: the table takes in only what the start that speaks for a peer has said, and
// no vote is ever counted from it. The first holds because every message passes
// [Peer.Judge], which also forgets how far a peer had decided when a new start takes over.
// By the second, a peer that is wrongly thought alive or dead costs only a repeat or an
// election.
package peers

import (
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// quietTicks is how long a store that has moved waits before it speaks.
const quietTicks = 2 * timing.SuspectTicks

// Config says who the table's own replica is.
type Config struct {
	Self members.Member
	// Nonce tells this start from one on a copy of the same directory.
	Nonce uint64
	// Past has the directory's earlier starts.
	Past standing.Past
	// Moved says that the store last ran somewhere else. See [Table.Quiet].
	Moved bool
	// Watched says that the runtime reports each host that it loses or finds again.
	Watched bool
}

// Table is a replica's view of its peers at the present tick.
type Table struct {
	out  *effect.Queue
	disk *gate.Disk

	self           members.Member
	session, nonce uint64
	past           *standing.Past
	moved, watched bool

	now       uint64
	epoch     *members.Epoch
	all       []*Peer                     // by ID
	strangers map[members.Member]stranger // those who have been in touch and are no peers
	reaches   []route.Hop                 // the peers that it has a way to; never changed in place
	heartbeat heartbeat
	serial    uint64 // the latest on any heartbeat
	outages   []outage
}

// New returns a table without peers, and the only Control of it.
func New(cfg Config, out *effect.Queue, disk *gate.Disk) (*Table, Control) {
	t := &Table{out: out, disk: disk, self: cfg.Self, nonce: cfg.Nonce, past: &cfg.Past, moved: cfg.Moved, watched: cfg.Watched}
	return t, Control{t}
}

// Self returns the member that the table belongs to.
func (t *Table) Self() members.Member { return t.self }

// Session returns the number of this start.
func (t *Table) Session() uint64 { return t.session }

// Past returns the earlier starts, for a message that introduces this one.
func (t *Table) Past() *standing.Past { return t.past }

// Life returns what this replica's messages say of its start.
func (t *Table) Life() wire.Life { return t.disk.Life(t.session, t.nonce) }

// Now returns the number of ticks since the start.
func (t *Table) Now() uint64 { return t.now }

// Quiet reports whether the replica neither speaks nor listens yet. A store that has
// moved may be a copy, and one vote by a copy would make the original look outdated.
// The wait lets peers reject the copy, and whoever opened it by mistake stop it.
func (t *Table) Quiet() bool { return t.moved && t.now < quietTicks }

// Epoch returns the epoch that the replica is in, or nil until it has a cluster.
func (t *Table) Epoch() *members.Epoch { return t.epoch }

// All returns the peers, sorted by ID. The caller must not change the list.
func (t *Table) All() []*Peer { return t.all }

// Any reports whether some peer meets a condition.
func (t *Table) Any(meets func(*Peer) bool) bool { return slices.ContainsFunc(t.all, meets) }

// Find returns the peer that is m, or nil.
func (t *Table) Find(m members.Member) *Peer {
	for _, p := range t.all {
		if p.member == m {
			return p
		}
	}
	return nil
}

// At returns the peer in a seat, or nil if that is this replica's own.
func (t *Table) At(seat rounds.Process) *Peer {
	for _, p := range t.all {
		if p.seat == seat {
			return p
		}
	}
	return nil
}

// Followed returns the peer that coordinates this replica's phase, or nil if none
// is working. A replica that does not vote has no phase, and follows the latest.
func (t *Table) Followed(phase uint64) (best *Peer) {
	for _, p := range t.all {
		switch {
		case !p.Coordinates():
		case t.epoch.Seated && p.beat.Phase != phase:
		case best == nil || p.beat.Phase > best.beat.Phase:
			best = p
		}
	}
	return best
}

// Able returns the seats of an epoch's voters that this replica reaches and that can
// vote. Its own seat is among them unless it is idle, which means that it cannot.
func (t *Table) Able(e *members.Epoch, idle bool) (seats rounds.Set) {
	for seat, m := range e.Voters {
		p := t.Find(m)
		if (m == t.self && !idle) || (p != nil && p.Linked() && !p.beat.Idle && !p.beat.Mending && !p.Skipping()) {
			seats = seats.With(rounds.Process(seat))
		}
	}
	return seats
}

// Spare returns how many more of those may fail before the epoch has no quorum. It
// is negative if it has none now.
func (t *Table) Spare(e *members.Epoch, idle bool) int { return t.Able(e, idle).Len() - e.Quorum }
