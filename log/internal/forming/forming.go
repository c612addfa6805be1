// Package forming gets a replica with an empty store its cluster: it founds one with
// the other founders, or meets one that has formed.
//
// A cluster forms in two steps. A founder that hears from all the others pledges
// itself, durably and for good, to that set of incarnations. When it learns that all
// have made the same pledge, the cluster has formed.
//
// Invariant: a directory belongs to at most one cluster, and empty directories never
// found a second cluster while a directory of the first is among the founders. It holds
// because a directory pledges once, tells of its pledge only when that is durable, and
// a cluster needs the pledge of every founder.
package forming

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// Mode is what a replica with an empty store sets out to do. In every mode, if it
// meets its cluster and that has a member of its ID, it replaces that member. Its
// cluster is one that the Founders founded, or are all members of.
type Mode uint8

const (
	// Found founds a cluster with the other Founders.
	Found Mode = iota
	// Rejoin only replaces. It is for a node that is known to have lost its data.
	Rejoin
	// Join becomes a new member.
	Join
	// Standby waits until a member invites it.
	Standby
)

// Config says which cluster a replica is after. Package log explains the fields.
type Config struct {
	Mode        Mode
	Founders    []string // sorted
	Algorithm   string
	Resolve     members.Resolver
	Pin         members.ClusterID
	RedialTicks uint64
	// Seed is the snapshot that the store was restored from, if any.
	Seed wire.Snapshot
	// Witness says that it is to be one, if it founds a cluster.
	Witness bool
	// Summons, unless nil, makes a Standby a founder.
	Summons *wire.Invitation
}

// Identity is the replica's stored record, which forming gives its cluster.
type Identity interface {
	Running() bool
	Durable() bool
	Founding() members.Founding
	Pledge(members.Founding)
	Form(members.Founding)
}

// Forming is the state of a replica that has no cluster yet. It is done once the
// replica's identity says that it has formed.
type Forming struct {
	cfg      Config
	out      *effect.Queue
	peers    *peers.Table
	identity Identity

	ids       []string // whom to greet; a founder's are sorted, and its own is among them
	algorithm string
	founding  bool      // this replica may found a cluster with them
	founders  []founder // by position in ids
	problem   error     // with a cluster that it has met
	objector  string    // the member of that cluster which it met
	cited     string    // the member that problem names, or "" if that has left the cluster
	notBefore uint64    // it makes no pledge before this tick

	connectedAt uint64 // the tick at which a host last came back

	// foreign are members of a cluster that dials this node but is not its own,
	// and dialledBy says why not.
	foreign   []members.Member
	dialledBy error

	summons *wire.Invitation // the latest from another standby that names this one
}

type founder struct {
	incarnation members.Incarnation
	pledge      members.ClusterID
	role        members.Role
	seed        [32]byte
	heardAt     uint64
	problem     error
}

// New begins forming, or says why no cluster can come of cfg.
func New(cfg Config, out *effect.Queue, table *peers.Table, id Identity) (*Forming, error) {
	f := &Forming{cfg: cfg.summoned(), out: out, peers: table, identity: id}
	h := f.hello()
	f.ids, f.algorithm, f.founding, f.founders = h.Founders, h.Algorithm, !h.Seeking, make([]founder, len(h.Founders))
	if !f.founding {
		return f, nil
	}
	// The founders may all have lost their directories, so they give members that
	// joined later time to dial in. One founder is far more easily lost than
	// several, and waits for the slowest dial.
	if f.notBefore = cfg.RedialTicks / 3; len(f.ids) == 1 {
		f.notBefore = timing.SuspectTicks + cfg.RedialTicks
	}
	if !slices.Contains(f.ids, f.ownID()) {
		return nil, fmt.Errorf("%q is not among the founders %s", f.ownID(), strings.Join(f.ids, ", "))
	}
	_, err := cfg.Resolve.Machine(f.algorithm, len(f.ids))
	return f, err
}

func (f *Forming) ownID() string { return f.peers.Self().ID }

// pledge returns the cluster that the directory is bound to, or zero.
func (f *Forming) pledge() members.ClusterID { return members.ClusterOf(f.identity.Founding()) }

// Founders returns the hash for the replica's wire.Claim, which is zero unless it is a founder.
func (f *Forming) Founders() uint64 {
	if !f.founding {
		return 0
	}
	return wire.HashIDs(f.ids...)
}

// Introduce gives the ID of a member of the cluster that the replica is to join.
func (f *Forming) Introduce(id string) {
	if !f.founding && !slices.Contains(f.ids, id) && len(f.ids) < members.MaxMembers {
		f.ids = append(slices.Clip(f.ids), id)
		f.greet(id)
	}
}

func (f *Forming) hello() *wire.Hello {
	pledged := f.identity.Founding()
	if len(pledged.Founders) == 0 {
		seeking := (f.cfg.Mode != Found && f.cfg.Summons == nil) || !f.cfg.Pin.IsZero()
		return &wire.Hello{Founders: f.cfg.Founders, Algorithm: f.cfg.Algorithm, Seed: f.cfg.Seed.Sum, Seeking: seeking, Role: f.ownRole()}
	}
	h := &wire.Hello{Algorithm: pledged.Algorithm, Seed: pledged.Seed, Pledge: f.pledge(), Role: f.ownRole()}
	for _, m := range pledged.Founders {
		h.Founders = append(h.Founders, m.ID)
		h.Incarnations = append(h.Incarnations, m.Incarnation)
	}
	return h
}

// greet tells a founder where this replica stands, once that is durable.
func (f *Forming) greet(id string) { f.greetAs(id, peers.Awake) }

func (f *Forming) greetAs(id string, a peers.Alertness) {
	if id != f.ownID() && f.identity.Running() && f.identity.Durable() {
		greeting := wire.Message{Kind: wire.KindHello, Phase: uint64(a), Hello: f.hello(), Invitation: f.cfg.Summons}
		f.peers.Tell(members.Member{ID: id}, greeting)
	}
}

// Greet tells all founders, and takes the next step if it can.
func (f *Forming) Greet() {
	for _, id := range f.ids {
		f.greet(id)
	}
	f.advance()
}

// Tick forgets the founders that have fallen silent, and greets all again.
func (f *Forming) Tick() {
	for i := range f.founders {
		if other := &f.founders[i]; other.incarnation != 0 && f.peers.Now()-other.heardAt > f.peers.Stretch(timing.SuspectTicks) {
			*other, f.out.Changed = founder{}, true
		}
	}
	if f.peers.Watched() && f.peers.Now()%greetTicks != 0 {
		f.advance()
	} else {
		f.Greet()
	}
}

// OnHello takes in another node's greeting.
func (f *Forming) OnHello(from members.Member, h *wire.Hello) {
	if h == nil || h.Seeking || !f.founding || from.ID == f.ownID() {
		return
	}
	i := slices.Index(f.ids, from.ID)
	if i < 0 {
		if slices.Contains(h.Founders, f.ownID()) {
			f.greet(from.ID) // so that it sees the disagreement
		}
		return
	}
	if f.cited == from.ID {
		f.cited = ""
	}
	if f.objector == from.ID { // it has left the cluster that was in the way
		f.problem, f.objector, f.out.Changed = nil, "", true
	}
	other := &f.founders[i]
	news, problem := other.incarnation != from.Incarnation, f.objection(from, h)
	if news || other.pledge != h.Pledge || other.role != h.Role || (problem == nil) != (other.problem == nil) {
		f.out.Changed = true
	}
	*other = founder{incarnation: from.Incarnation, pledge: h.Pledge, role: h.Role, seed: h.Seed, heardAt: f.peers.Now(), problem: problem}
	if news {
		f.greet(from.ID)
	}
	f.advance()
}

// objection returns why no cluster can be formed with the sender of h, or nil.
func (f *Forming) objection(from members.Member, h *wire.Hello) error {
	self, pledge := f.peers.Self(), f.pledge()
	const remedy = "no cluster has formed, so empty every founder's directory and start again"
	i := slices.Index(h.Founders, self.ID)
	switch {
	case !slices.Equal(h.Founders, f.ids):
		return fmt.Errorf("the founders disagree on the members: %q has %s, but %q has %s",
			self.ID, strings.Join(f.ids, ", "), from.ID, strings.Join(h.Founders, ", "))
	case h.Algorithm != f.algorithm:
		return fmt.Errorf("the founders disagree on the algorithm: %q has %s, but %q has %s", self.ID, f.algorithm, from.ID, h.Algorithm)
	case h.Seed != f.cfg.Seed.Sum && !unseededWitness(h.Role, h.Seed) && !unseededWitness(f.ownRole(), f.cfg.Seed.Sum):
		return fmt.Errorf("%q and %q were not restored from the same backup; every founder but a witness needs it", self.ID, from.ID)
	case i >= 0 && i < len(h.Incarnations) && h.Incarnations[i] != self.Incarnation:
		return fmt.Errorf("%q began forming with another data directory for %q; if %s", from.ID, self.ID, remedy)
	case !pledge.IsZero() && !slices.Contains(f.identity.Founding().Founders, from):
		return fmt.Errorf("%q changed its data directory during forming; if %s", from.ID, remedy)
	case h.Pledge != pledge && !h.Pledge.IsZero() && !pledge.IsZero():
		return fmt.Errorf("%q is pledged to another cluster, %s; if %s", from.ID, h.Pledge, remedy)
	}
	return nil
}

// advance pledges once all founders are heard, and forms once all have pledged alike.
func (f *Forming) advance() {
	pledge := f.pledge()
	if !f.founding || f.problem != nil || (pledge.IsZero() && f.peers.Now() < f.notBefore) {
		return
	}
	all := make([]members.Member, len(f.ids))
	for i, id := range f.ids {
		switch other := &f.founders[i]; {
		case id == f.ownID():
			all[i] = f.peers.Self()
		case other.incarnation == 0 || other.problem != nil:
			return
		case !pledge.IsZero() && other.pledge != pledge:
			return
		default:
			all[i] = members.Member{ID: id, Incarnation: other.incarnation}
		}
	}
	if pledge.IsZero() {
		if founding, err := f.draft(all); err == nil {
			f.identity.Pledge(founding)
		}
	} else if f.identity.Durable() {
		f.identity.Form(f.identity.Founding())
	}
}
