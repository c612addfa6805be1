package peers

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Witness reports whether the peer is a witness in this replica's epoch.
func (p *Peer) Witness() bool { return p.seated && p.table.epoch.Witnesses.Has(p.seat) }

// Skipping reports whether it is taking in a snapshot in place of slots that it lacks, and so has
// no use for those that follow yet. A former witness takes in one of slots that it has decided.
func (p *Peer) Skipping() bool {
	return p.beat.Fetching != 0 && (!p.beat.Stateless || p.beat.Fetching > p.beat.Decided)
}

// BeatOf returns the latest heartbeat of a member, which may be this replica, and whether the
// member is within reach. The caller must not change it.
func (t *Table) BeatOf(m members.Member) (b *wire.Beat, linked bool) {
	if m == t.self {
		return &t.heartbeat.sent, true
	}
	if p := t.Find(m); p != nil {
		return &p.beat, p.Linked()
	}
	return &wire.Beat{}, false
}

// Stateless returns the seats of an epoch's voters that hold no state: its witnesses, and former
// ones that have not caught up.
func (t *Table) Stateless(e *members.Epoch) rounds.Set {
	seats := e.Witnesses
	for seat, m := range e.Voters {
		if b, _ := t.BeatOf(m); b.Stateless {
			seats = seats.With(rounds.Process(seat))
		}
	}
	return seats
}

// Fits reports whether the peer has a state, or needs none for a role.
func (p *Peer) Fits(role members.Role) bool {
	return !p.beat.Stateless || role == members.Witness || (role == members.Candidate && p.beat.Witness)
}
