package requests

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// The replica that pursues a change sends its draft to the members and the newcomers, again
// and again. While those invitations come, the newcomers are everybody's guests: peers
// without a place. Package joining has that side.

const (
	// PatienceTicks is how long a change waits for a node that shows no sign of life.
	PatienceTicks = 20 * timing.SuspectTicks
	// holderTicks is how long a member that has just stopped may still seem to run.
	holderTicks = 2 * timing.SuspectTicks
)

// reply is a newcomer's latest answer to its invitation.
type reply struct {
	// epoch is the latest that it knew of when it accepted. An acceptance counts for that
	// epoch only, or a stray one could bring back a directory that has been removed since.
	epoch uint64
	// voters counts the voters of the draft that are its neighbours, or itself.
	voters  int
	refusal string
	// twin, unless zero, is another directory with the newcomer's ID, which has answered instead.
	twin members.Member
}

// OnReply takes in the answer to an invitation of this start's.
func (rs *Requests) OnReply(from members.Member, m *wire.Message) {
	c := rs.changeOf(m.Ticket)
	if c == nil || !members.Named(from) {
		return
	}
	for i := range c.wishes {
		switch w := &c.wishes[i]; {
		case w.ID != from.ID || w.Addr == "" || c.held:
		case !w.open && from.Incarnation != w.Found:
			w.reply = reply{twin: from}
		case m.Slot == 0:
			w.reply = reply{refusal: cmp.Or(string(m.Body), "it gave no reason")}
		case m.Slot == c.judged:
			if w.Found != from.Incarnation || w.reply.epoch != m.Slot {
				c.inviteAt = 0 // the members do not know it yet
			}
			w.Found, w.reply = from.Incarnation, reply{epoch: m.Slot, voters: int(min(m.Round, members.MaxMembers))}
		}
	}
}

// invite sends the invitations that are due, and notes whom the runtime must dial.
func (c *change) invite(ticket uint64, next members.Configuration, cluster Cluster) {
	table, now := cluster.Peers, cluster.Configuration
	if table.Now() < c.inviteAt {
		return
	}
	c.inviteAt = table.Now() + 1
	invitation, needed := &wire.Invitation{Places: next.Places}, false
	var invited []wire.Address
	for _, w := range c.wishes {
		place := members.PlaceOf(now, w.ID)
		needed = needed || gains(place.Role, w.Role)
		switch old := table.Find(place.Member); {
		case w.Role != 0 && place.Role == 0:
			invitation.Addresses = append(invitation.Addresses, wire.Address{Member: members.PlaceOf(next, w.ID).Member, Addr: w.Addr})
		case !w.replaces(place) || old == nil || old.Alive():
			continue
		}
		invited = append(invited, wire.Address{Member: members.Member{ID: w.ID}, Addr: w.Addr})
	}
	if !slices.Equal(invited, c.invited) {
		c.invited, cluster.Out.Changed = invited, true
	}
	if !needed {
		return
	}
	message := func(to members.Member) wire.Message {
		m := cluster.Roster.Introduction(to)
		m.Roster.Dismissed = false // a removed member would stop before its answer had left
		m.Kind, m.Invitation, m.Session, m.Ticket = wire.KindInvite, invitation, table.Session(), ticket
		return m
	}
	cluster.Host.Note(invitation, now)
	for _, p := range table.All() {
		if members.Has(now, p.Member()) {
			p.Send(message(p.Member()))
		}
	}
	for _, a := range invitation.Addresses {
		// It goes to whichever directory has the ID, as a removed one starts anew under another.
		table.Tell(members.Member{ID: a.Member.ID}, message(a.Member))
	}
}

// gains reports whether a node must catch up before it goes from one role to another. It must
// if it gains a place, a vote or a state machine.
func gains(from, to members.Role) bool {
	return to != 0 && to != from && (from == 0 || from == members.Witness || (members.Votes(to) && !members.Votes(from)))
}

// prepared returns what a wish still waits for, or why it cannot come true.
func (w *wish) prepared(next members.Configuration, cluster Cluster) (awaits string, err error) {
	table, old := cluster.Peers, members.PlaceOf(cluster.Configuration, w.ID)
	if w.replaces(old) {
		return w.replacing(old.Member, table)
	}
	m := members.PlaceOf(next, w.ID).Member
	p := table.Find(m)
	switch {
	case !gains(old.Role, w.Role):
		return "", nil
	case m == table.Self() && cluster.Fit:
		return "", nil
	case m == table.Self():
		return "this node to catch up", nil
	case old.Role == 0 && members.Named(w.reply.twin):
		return "", fmt.Errorf("another node with the ID %q, at %s, answers in place of the one at %s; stop that one first",
			w.ID, cmp.Or(table.AddrOf(w.reply.twin), "an address that an earlier change gave"), w.Addr)
	case old.Role == 0 && w.reply.refusal != "":
		return "", fmt.Errorf("%q at %s declines: %s", w.ID, w.Addr, w.reply.refusal)
	case p == nil:
		awaits = fmt.Sprintf("%q at %s to accept; it must be a standby, and able to dial this node", w.ID, w.Addr)
	case !p.Linked():
		awaits = fmt.Sprintf("%q to be heard; it must be running, and able to dial this node", w.ID)
	case p.Beat().NoFSM && w.Role != members.Witness:
		return "", fmt.Errorf("%q runs without an FSM, so it can only be a witness; restart it with one first", w.ID)
	case !p.KeepsUp(cluster.Decided) || !p.Fits(w.Role):
		w.signAt = table.Now()
		return fmt.Sprintf("%q to catch up", w.ID), nil
	case old.Role == 0 && members.Votes(w.Role) && w.reply.voters < cluster.Roster.Quorum(next):
		// Members that are about to leave may be all that connects the newcomers.
		awaits = fmt.Sprintf("%q to connect to a quorum of the new voters", w.ID)
	default:
		w.signAt = table.Now()
		return "", nil
	}
	return awaits, w.overdue(awaits, table)
}

// replacing is prepared for a member that has a new directory. That takes the old one's place
// as any replacement does, once it is dialled.
func (w *wish) replacing(old members.Member, table *peers.Table) (awaits string, err error) {
	holder, successor := table.Find(old), table.Find(members.Member{ID: w.ID, Incarnation: w.Found})
	switch {
	case holder == nil || (holder.Alive() && table.Now()-w.signAt > holderTicks):
		return "", fmt.Errorf("%q is a running member, and the node at %s is another under the same ID; "+
			"to replace the member, stop it first", w.ID, w.Addr)
	case successor != nil && successor.Alive() && !holder.Alive():
		w.signAt = table.Now()
	}
	awaits = fmt.Sprintf("the node at %s to take the place of member %q", w.Addr, w.ID)
	return awaits, w.overdue(awaits, table)
}

func (w *wish) overdue(awaits string, table *peers.Table) error {
	if table.Now()-w.signAt > PatienceTicks {
		return fmt.Errorf("this node has waited in vain for %s", awaits)
	}
	return nil
}
