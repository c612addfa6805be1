// Package roster decides whom a replica talks to.
//
// Replicas tell each other the latest configuration that they know to be decided, and
// where its members are. That is how one that is far behind, new or removed finds its
// cluster. Addresses are not in the log, so that a cluster whose members have all
// moved needs no quorum to find itself.
//
// Invariant: news from a peer changes whom a replica talks to, and never which slots
// it votes in or who counts for a quorum. Those come from the epoch, whose members
// only [Roster.Enter] changes, and the replica calls that with configurations from its own
// log. Otherwise a replica could vote under rules that the slot does not have. The one
// thing that such news does change is [Roster.Corruptions].
package roster

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

const (
	// newsTicks is how often replicas exchange rosters.
	newsTicks = 2 * timing.SuspectTicks
	// lingerTicks is how long a removed member stays a peer, so that it still learns
	// what became of its proposals.
	lingerTicks = timing.SuspectTicks
)

// Config says which algorithms and metadata a replica has.
type Config struct {
	Resolve members.Resolver
	// OwnAlgorithms are the names that Resolve knows and other replicas may not.
	OwnAlgorithms []string
	Meta          string
}

// Identity is the replica's stored record, of which the roster keeps up the latest
// configuration and the contacts.
type Identity interface {
	Founding() members.Founding
	Member() bool
	Admitted() bool
	Renewed() bool
	Latest() members.Configuration
	Learn(c members.Configuration, list func())
	Contacts() []wire.Contact
	StoreContacts()
}

// Ledger has the last two configurations that the replica has committed.
type Ledger interface {
	Prior() members.Configuration
	Latest() members.Configuration
}

// Disk has the decisions up to a slot.
type Disk interface{ Stable() uint64 }

// Roster keeps the table of peers in step with the configurations.
type Roster struct {
	cfg      Config
	out      *effect.Queue
	disk     Disk
	peers    *peers.Table
	control  peers.Control
	identity Identity
	ledger   Ledger

	latest      *members.Epoch // of the identity's latest configuration
	prior       *members.Epoch // the one before the replica's, if it is known
	former      members.Configuration
	formerUntil uint64
	applicants  []members.Member
	guests      []members.Member
}

// New returns the Roster of a replica that is in no epoch yet.
func New(cfg Config, out *effect.Queue, disk Disk, table *peers.Table, control peers.Control, id Identity, l Ledger) *Roster {
	return &Roster{cfg: cfg, out: out, disk: disk, peers: table, control: control, identity: id, ledger: l}
}

// Latest returns the epoch of the latest configuration that is known to be decided. The
// replica may not have reached it. It is nil until the replica has a cluster.
func (r *Roster) Latest() *members.Epoch { return r.latest }

// Prior returns the epoch before the one that the replica is in, or nil if that is not known.
func (r *Roster) Prior() *members.Epoch { return r.prior }

// Corruptions returns how many false claims of a decision to reckon with. Once the
// cluster has switched to a smaller α, that one counts, for earlier slots too. Members may
// have left since, and a replica that is behind could otherwise wait for ever for more
// witnesses than there are.
func (r *Roster) Corruptions() int { return min(r.peers.Epoch().Corruptions, r.latest.Corruptions) }

// epochOf returns nil, and fails the replica, if this release cannot run c.
func (r *Roster) epochOf(c members.Configuration) *members.Epoch {
	e, err := r.cfg.Resolve.Epoch(c, r.peers.Self())
	if err != nil {
		r.out.Fail(fmt.Errorf("the cluster runs %s: %w", c.Algorithm, err))
	}
	return e
}

// Enter moves the replica into the epoch of c, a configuration of its ledger. Unless it
// may vote, it takes no seat. Enter returns false if it has failed the replica instead.
func (r *Roster) Enter(c members.Configuration, mayVote bool) bool {
	e := r.epochOf(c)
	if e == nil {
		return false
	}
	if !mayVote {
		e = e.As(members.Member{})
	}
	if last := r.peers.Epoch(); last != nil {
		r.former, r.formerUntil = last.Configuration, r.peers.Now()+lingerTicks
	}
	if r.prior = nil; r.ledger.Prior().Epoch+1 == c.Epoch && c.Epoch > 1 {
		r.prior, _ = r.cfg.Resolve.Epoch(r.ledger.Prior(), r.peers.Self()) // nil if its algorithm is no longer known
	}
	r.control.SetEpoch(e)
	r.list()
	return true
}

// TakeSeat lets a replica vote that entered its epoch without.
func (r *Roster) TakeSeat() { r.control.SetEpoch(r.peers.Epoch().As(r.peers.Self())) }

// Learn takes note of a decided configuration, from the ledger or from a peer.
func (r *Roster) Learn(c members.Configuration) {
	if c.Epoch > r.identity.Latest().Epoch {
		r.identity.Learn(c, r.followLatest)
	} else {
		r.followLatest()
	}
}

// followLatest brings the roster up to the identity's latest configuration. If the replica
// cannot run that, the last epoch stays, as the event in hand may still look at it.
func (r *Roster) followLatest() {
	if c := r.identity.Latest(); r.latest == nil || r.latest.Number != c.Epoch {
		r.latest = cmp.Or(r.epochOf(c), r.latest)
	}
	if r.peers.Epoch() != nil {
		r.list()
	}
}

// SetApplicants gives the directories that apply to replace a member.
func (r *Roster) SetApplicants(applicants []members.Member) {
	r.applicants = applicants
	r.list()
}

// SetGuests gives the newcomers that a change of members is being prepared for.
func (r *Roster) SetGuests(guests []members.Member) {
	r.guests = guests
	r.list()
}

// Quorum returns how many of c's voters its algorithm needs, or zero if the log cannot run it.
func (r *Roster) Quorum(c members.Configuration) int {
	if e, err := r.cfg.Resolve.Epoch(c, r.peers.Self()); err == nil {
		return e.Quorum
	}
	return 0
}

// HasApplicant reports whether a directory applies to replace the member with that ID.
func (r *Roster) HasApplicant(id string) bool {
	return slices.ContainsFunc(r.applicants, func(m members.Member) bool { return m.ID == id })
}

// list makes a peer of everybody with whom the replica has to do: the members of its
// epoch, of those to come, for a while of the last, the applicants and the guests.
func (r *Roster) list() {
	var all []members.Member
	for _, c := range []members.Configuration{r.former, r.peers.Epoch().Configuration, r.ledger.Latest(), r.identity.Latest()} {
		for _, place := range c.Places {
			all = append(all, place.Member)
		}
	}
	r.control.List(slices.Concat(all, r.applicants, r.guests), r.identity.Contacts())
}

// Tick lets go of the last epoch's members, and sends the roster to those who are due one.
func (r *Roster) Tick() {
	now := r.peers.Now()
	own, _ := r.peers.BeatOf(r.peers.Self())
	switch {
	case own.Stateless && slices.Contains(r.identity.Latest().Places, members.Place{Member: r.peers.Self(), Role: members.Voter}) && !r.Settled():
		// This voter may have to fetch its state from a member that has left.
		if r.formerUntil = now + lingerTicks; r.former.Epoch == 0 && r.ledger.Prior().Epoch != 0 {
			r.former = r.ledger.Prior()
			r.list()
		}
	case r.former.Epoch != 0 && now >= r.formerUntil:
		r.former = members.Configuration{}
		r.list()
	}
	due := now%newsTicks == 1
	if r.peers.Watched() { // each new link brings a roster anyway
		due = now%r.peers.Stretch(newsTicks) == 0
	}
	for _, p := range r.peers.All() {
		behind := p.Alive() && p.Epoch() < r.peers.Epoch().Number && now%timing.RetryTicks == 0
		if behind || due {
			r.Send(p)
		}
	}
}

// Idle reports whether the replica has no peers but the members.
func (r *Roster) Idle() bool {
	return r.former.Epoch == 0 && len(r.applicants) == 0 && len(r.guests) == 0
}

// Settled reports whether a quorum of the latest voters has stored all that was decided before
// their epoch, and one of them has a state. Until then they may need those who have left.
func (r *Roster) Settled() bool {
	count, held := 0, false
	for _, m := range r.latest.Voters {
		stable := r.disk.Stable()
		if m != r.peers.Self() {
			p := r.peers.Find(m)
			if p == nil {
				continue
			}
			stable = p.Stable()
		}
		if stable+1 >= r.latest.Configuration.From {
			b, _ := r.peers.BeatOf(m)
			count, held = count+1, held || !b.Stateless
		}
	}
	return held && count >= r.latest.Quorum
}
