package joining

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// A member that prepares a change of members invites the newcomers, and tells all others. The
// newcomers are then guests: peers without a place, which catch up like members without a vote.
// Nothing of that is in the log, and it lapses when the invitations stop.

// Identity is the replica's stored record.
type Identity interface {
	Cluster() members.ClusterID
	Latest() members.Configuration
	Durable() bool
	Member() bool
	Admitted() bool
	Renewed() bool
}

// GuestList makes peers of the guests.
type GuestList interface{ SetGuests([]members.Member) }

// Invitations are what a replica has been told of changes that are being prepared.
type Invitations struct {
	peers    *peers.Table
	list     GuestList
	identity Identity
	standby  bool

	guests   []guest // at most one for each ID
	own      guest   // the place that this replica is to have
	ownEpoch uint64  // that own was drawn up from
}

type guest struct {
	members.Place
	toldAt uint64
}

// Expect returns Invitations without guests. A standby is a replica that waits to be invited.
func Expect(table *peers.Table, list GuestList, id Identity, standby bool) *Invitations {
	return &Invitations{peers: table, list: list, identity: id, standby: standby}
}

// Role returns the role that a change which is being prepared would give this replica, or zero.
func (in *Invitations) Role() members.Role {
	if in.own.Role == 0 || in.ownEpoch != in.identity.Latest().Epoch {
		return 0 // or a member that is promoted and at once demoted would go by the first change
	}
	return in.own.Role
}

// Idle reports whether no invitation has yet to lapse.
func (in *Invitations) Idle() bool { return in.own.Role == 0 && len(in.guests) == 0 }

// Tick forgets the invitations that are no longer repeated.
func (in *Invitations) Tick() {
	lapsed := func(g guest) bool { return in.peers.Now()-g.toldAt > applicantTicks }
	if lapsed(in.own) {
		in.own = guest{}
	}
	if slices.ContainsFunc(in.guests, lapsed) {
		in.guests = slices.DeleteFunc(in.guests, lapsed)
		in.publish()
	}
}

func (in *Invitations) publish() {
	var all []members.Member
	for _, g := range in.guests {
		all = append(all, g.Member)
	}
	in.list.SetGuests(all)
}

// Note takes in an invitation that was drawn up from the latest configuration.
func (in *Invitations) Note(invitation *wire.Invitation, latest members.Configuration) {
	news := false
	for _, p := range invitation.Places {
		g, i := guest{p, in.peers.Now()}, slices.IndexFunc(in.guests, func(g guest) bool { return g.Member.ID == p.Member.ID })
		switch held := members.PlaceOf(latest, p.Member.ID); {
		case p.Member.ID == in.peers.Self().ID:
			if p.Role != held.Role {
				in.own, in.ownEpoch = g, latest.Epoch
			}
		case held.Role != 0 || !members.Named(p.Member):
		case i >= 0:
			news, in.guests[i] = news || in.guests[i].Member != p.Member, g
		case len(in.guests) < members.MaxMembers:
			news, in.guests = true, append(in.guests, g)
		}
	}
	if news {
		in.publish()
		in.peers.BeatNow()
	}
	for _, a := range invitation.Addresses {
		if p := in.peers.Find(a.Member); p != nil && p.Addr() == "" {
			p.Move(a.Addr)
		}
	}
}

// OnInvite takes in an invitation, after the roster that came with it. A newcomer answers.
func (in *Invitations) OnInvite(from members.Member, m *wire.Message) {
	id, self, latest := in.identity, in.peers.Self(), in.identity.Latest()
	switch {
	case members.ClusterOf(m.Roster.Founding) != id.Cluster():
		in.Decline(from, m, fmt.Errorf("it belongs to cluster %s", id.Cluster()))
	case m.Invitation == nil || m.Roster.Latest.Epoch != latest.Epoch || !members.Has(latest, from):
	case id.Member():
		in.Note(m.Invitation, latest)
	case members.HasID(latest, self.ID):
	case id.Admitted() || id.Renewed():
		// The log has forgotten which of this directory's commands it has applied. A
		// standby's runtime sets the directory aside, and the next one answers.
		if !in.standby {
			in.Decline(from, m, errors.New("it has been removed from the cluster, and must be started as a standby to be added again"))
		}
	case id.Durable(): // or after a crash it could accept another cluster's invitation too
		in.Note(m.Invitation, latest)
		reply := wire.Message{Kind: wire.KindInviteReply, Session: m.Session, Ticket: m.Ticket, Slot: latest.Epoch, Past: in.peers.Past()}
		for _, place := range m.Invitation.Places {
			if p := in.peers.Find(place.Member); members.Votes(place.Role) && (place.Member == self || (p != nil && p.Near())) {
				reply.Round++
			}
		}
		in.peers.Tell(from, reply)
	}
}

// Decline turns an invitation down.
func (in *Invitations) Decline(from members.Member, m *wire.Message, why error) {
	in.peers.Tell(from, wire.Message{Kind: wire.KindInviteReply, Session: m.Session, Ticket: m.Ticket, Body: []byte(why.Error()), Past: in.peers.Past()})
}

// Awaited reports whether the replica is a standby that has no member to replace. It then
// applies for nothing, and what was refused to it is of no account.
func (in *Invitations) Awaited() bool {
	return in.standby && !members.HasID(in.identity.Latest(), in.peers.Self().ID)
}
