package peers

import (
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// Control changes what a Table's users rely on: the time, the epoch, and who the peers are.
// A part that has only the Table can look at those, and cannot change them.
type Control struct{ table *Table }

// Begin gives the number of this start, before any message is sent.
func (c Control) Begin(session uint64) { c.table.session = session }

// Advance moves time on by one tick.
func (c Control) Advance() { c.table.now++ }

// SetEpoch changes the epoch. If the voters differ, call List next, which gives out the seats.
func (c Control) SetEpoch(e *members.Epoch) { c.table.epoch = e }

// List makes the given members the peers, leaving out repeats and this replica's own
// ID. One that was a peer before keeps its state. A new one starts from its contact.
func (c Control) List(wanted []members.Member, contacts []wire.Contact) {
	t := c.table
	var all []*Peer
	for _, m := range wanted {
		if m.ID == t.self.ID || slices.ContainsFunc(all, func(p *Peer) bool { return p.member == m }) {
			continue
		}
		p := t.Find(m)
		if p == nil {
			p = t.newPeer(m, contacts)
		}
		p.seat, p.seated = t.epoch.SeatOf(m)
		all = append(all, p)
	}
	slices.SortStableFunc(all, func(a, b *Peer) int { return strings.Compare(a.ID(), b.ID()) })
	t.all, t.out.Changed = all, true
	t.findRoutes()
}
