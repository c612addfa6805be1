package requests

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// A request to Reconfigure ends in one configuration, or in none. Those who are to gain a
// place or a vote catch up first (invite.go), and nothing in the log says so meanwhile.

// MemberChange is what is to become of one member.
type MemberChange struct {
	ID string
	// Role is Voter, NonVoter or Witness, or zero to remove the member.
	Role members.Role
	// Addr is where to invite a node that is no member yet.
	Addr string
	// Found, unless zero, is the directory that runs at Addr, and no other is added. If another
	// has its place, the request waits until this one has replaced it.
	Found members.Incarnation
}

// errUnsure ends a request whose change may have taken effect. It is no refusal.
var errUnsure = errors.New("the members have changed again since the change was proposed, and this node cannot tell whether it took effect")

// change is the state of a request to Reconfigure.
type change struct {
	wishes []wish
	// judged is the last epoch in which the wishes were found possible.
	judged    uint64
	admission standing.Admission
	// proposed is its latest proposal, until that is seen to have lost.
	proposed members.Configuration
	held     bool // all wishes have held at once
	awaits   string
	invited  []wire.Address
	inviteAt uint64 // the tick of the next invitations
}

type wish struct {
	MemberChange
	// open says that no directory was named, so that Found is whichever has accepted last.
	open bool
	// signAt is the last tick at which a node that has to catch up showed a sign of life.
	signAt uint64
	reply  reply
}

func newChange(list []MemberChange) *change {
	c := &change{awaits: "a quorum"}
	for _, m := range list {
		c.wishes = append(c.wishes, wish{MemberChange: m, open: m.Found == 0})
	}
	return c
}

// Malformed returns why a list of changes makes no sense in any cluster, or nil.
func Malformed(list []MemberChange) error {
	switch {
	case len(list) == 0:
		return errors.New("no change was given")
	case len(list) > 2*members.MaxMembers:
		return fmt.Errorf("%d changes were given, and a cluster has at most %d members", len(list), members.MaxMembers)
	}
	for i, m := range list {
		switch {
		case m.ID == "" || len(m.ID) > members.MaxID:
			return fmt.Errorf("an ID has %d bytes, and must have from 1 to %d", len(m.ID), members.MaxID)
		case slices.ContainsFunc(list[:i], func(other MemberChange) bool { return other.ID == m.ID }):
			return fmt.Errorf("%q is named twice", m.ID)
		case m.Role == members.Candidate || m.Role > members.Witness:
			return fmt.Errorf("%q cannot be given role %d", m.ID, m.Role)
		}
	}
	return nil
}

// next is [Open.Next] for a request whose first barrier has committed.
func (c *change) next(ticket uint64, cluster Cluster) (Need, members.Configuration, error) {
	now, none := cluster.Configuration, members.Configuration{}
	if c.judged == 0 && !c.held && !cluster.Ending {
		if err := c.unknown(cluster); err != nil {
			return Wait, none, err
		}
	}
	switch err := c.review(cluster); {
	case err != nil:
		return Wait, none, err
	case c.held && cluster.Settled: // the operator may turn off a removed member as soon as this ends
		return Done, none, nil
	case c.held:
		c.awaits, c.invited = "the new voters to store the log", nil
		return Wait, none, nil
	case cluster.Ending:
		c.awaits = "a change to take effect"
		return Wait, none, nil
	}
	next, err := c.draft(now)
	if err == nil && c.judged != now.Epoch {
		err = c.judge(next, cluster)
	}
	var ready bool
	if err == nil {
		c.invite(ticket, next, cluster)
		ready, err = c.ready(next, cluster)
	}
	pending := c.admission.Pending() != 0
	if err != nil && !pending {
		return Wait, none, err
	}
	// A change that has been voted for may be decided long after its newcomers have gone.
	// The admission proposes it only right after a barrier, and withdraws it if they go.
	var earned uint64
	if ready && (pending || cluster.CanPropose) {
		earned = now.Epoch
	}
	switch c.admission.Next(earned) {
	case standing.Barrier:
		return Barrier, none, nil
	case standing.Change:
		c.proposed = next
		return Change, next, nil
	case standing.Withdraw:
		return Withdraw, none, nil
	}
	return Wait, none, nil
}

// unknown returns an error for a removal that names no member. One that the last change has
// removed is not unknown, so that a call can be repeated.
func (c *change) unknown(cluster Cluster) error {
	for _, w := range c.wishes {
		if w.Role == 0 && !members.HasID(cluster.Configuration, w.ID) && !members.HasID(cluster.Prior, w.ID) {
			return fmt.Errorf("the cluster has no member %q", w.ID)
		}
	}
	return nil
}

// review notes whether the wishes hold, and what has become of the latest proposal.
func (c *change) review(cluster Cluster) error {
	now, prior := cluster.Configuration, cluster.Prior
	if c.held || cluster.Ending {
		return nil
	}
	epoch := c.proposed.Epoch
	won := func(cfg members.Configuration) bool {
		return epoch != 0 && cfg.Epoch == epoch && slices.Equal(cfg.Places, c.proposed.Places)
	}
	switch c.held = c.holds(now) || won(now) || won(prior); {
	case c.held || epoch == 0:
	case epoch < prior.Epoch:
		return errUnsure
	case epoch <= now.Epoch || c.admission.Pending() == 0: // another change came first, or this one was withdrawn
		c.proposed = members.Configuration{}
	}
	return nil
}

func (c *change) holds(cfg members.Configuration) bool {
	return !slices.ContainsFunc(c.wishes, func(w wish) bool {
		place := members.PlaceOf(cfg, w.ID)
		return place.Role != w.Role || w.replaces(place)
	})
}

// replaces reports whether the wish is for another directory than the one in a place.
func (w *wish) replaces(p members.Place) bool {
	return w.Role != 0 && p.Role != 0 && w.Found != 0 && w.Found != p.Member.Incarnation
}

// draft returns the successor that the wishes make of a configuration. A newcomer that has not
// accepted its invitation in that epoch has no incarnation there.
func (c *change) draft(now members.Configuration) (members.Configuration, error) {
	next := members.Next(now)
	for _, w := range c.wishes {
		switch place := members.PlaceOf(now, w.ID); {
		case w.Role == 0:
			next = members.Without(next, w.ID)
		case place.Role != 0:
			next = members.With(next, members.Place{Member: place.Member, Role: w.Role})
		case w.Addr == "":
			return next, fmt.Errorf("the cluster has no member %q, and no address was given to add it", w.ID)
		default:
			place = members.Place{Member: members.Member{ID: w.ID}, Role: w.Role}
			if w.reply.epoch == now.Epoch {
				place.Member.Incarnation = w.Found
			}
			next = members.With(next, place)
		}
	}
	if next.Epoch = now.Epoch + 1; len(next.Places) > members.MaxMembers {
		return next, fmt.Errorf("it would make %d members, and the limit is %d", len(next.Places), members.MaxMembers)
	}
	return next, nil
}

// judge refuses a draft that would be refused even if all its newcomers had caught up, so that
// nobody is invited in vain. It is called once in each epoch.
func (c *change) judge(next members.Configuration, cluster Cluster) error {
	now := cluster.Configuration
	next.Places = slices.Clone(next.Places)
	for i, p := range next.Places {
		if !members.Has(now, p.Member) {
			next.Places[i].Member.Incarnation = ^members.Incarnation(0) // of no peer, and so not absent
		}
	}
	err := cluster.Roster.Objection(next)
	// An earlier release serves no newcomer without a place, and has never changed a role.
	if err == nil && slices.ContainsFunc(c.wishes, func(w wish) bool { return w.Role != 0 && w.Role != members.PlaceOf(now, w.ID).Role }) {
		err = cluster.Release.Objection()
	}
	if err == nil {
		c.judged, c.inviteAt = now.Epoch, 0
		for i := range c.wishes {
			c.wishes[i].signAt = cluster.Peers.Now()
		}
	}
	return err
}

// ready reports whether a draft may be proposed now.
func (c *change) ready(next members.Configuration, cluster Cluster) (bool, error) {
	c.awaits = ""
	for i := range c.wishes {
		awaits, err := c.wishes[i].prepared(next, cluster)
		if err != nil {
			return false, err
		}
		if c.awaits == "" {
			c.awaits = awaits
		}
	}
	if c.awaits != "" {
		return false, nil
	}
	c.awaits = "a quorum"
	if err := cluster.Roster.Objection(next); err != nil || members.Count(next, members.Witness) == 0 {
		return err == nil, err
	}
	return cluster.Release.Require()
}

// Progress is how far a request to Reconfigure has come.
type Progress struct {
	Ticket uint64
	// Awaits says what it waits for, in words that follow "waiting for".
	Awaits string
	// Proposed says that it may take effect even if it is abandoned now.
	Proposed bool
	// Invited are the nodes that the runtime must dial for it. They have no incarnations.
	Invited []wire.Address
}

// Progress describes the requests to Reconfigure.
func (rs *Requests) Progress() (all []Progress) {
	for _, q := range rs.open {
		if c := q.change; c != nil {
			all = append(all, Progress{Ticket: q.ticket, Awaits: c.awaits, Proposed: c.proposed.Epoch != 0 || c.held, Invited: slices.Clone(c.invited)})
		}
	}
	return all
}

// Pending returns the bundle that a request to Reconfigure has yet to see committed, or zero.
func (rs *Requests) Pending(ticket uint64) (bundle uint64) {
	if c := rs.changeOf(ticket); c != nil {
		return c.admission.Pending()
	}
	return 0
}

func (rs *Requests) changeOf(ticket uint64) *change {
	for _, q := range rs.open {
		if ticket == q.ticket {
			return q.change
		}
	}
	return nil
}
