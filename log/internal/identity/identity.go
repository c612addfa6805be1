// Package identity keeps the stored record of who a replica is, which cluster it
// belongs to, and whether it may go on.
//
// A replica can find that it is the odd one out: its directory is an old copy, or
// another has taken its place. It then stores that fate, does nothing else, and
// stops. None of that drops data.
//
// Invariant: a replica acts only while its record is durable enough that a crash
// cannot take back what it has said. [Identity.Running] is false until the session's
// number is on disk, so no two starts share one. It is false again from the moment of
// a fate, and the replica stops only once that is on disk too, so the next start
// cannot carry on as if nothing had happened.
package identity

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// sessionSpread is how far a random part may raise a session's number. It keeps
// apart two copies of a directory that start at the same reading of the clock.
const sessionSpread = 1 << 20

// Config is what a start brings along. Package log explains the fields.
type Config struct {
	ID                 string
	Incarnation        members.Incarnation
	Pin                members.ClusterID
	Home               string
	Clock              uint64
	TolerateDivergence bool
}

// Identity is a replica's record of itself.
type Identity struct {
	cfg   Config
	out   *effect.Queue
	disk  *gate.Disk
	peers *peers.Table

	record   wire.Identity
	gate     gate.Gate         // of the last urgent write of the record
	unstored bool              // the record has news that can wait for the next tick
	cluster  members.ClusterID // once it has been worked out
	hasVoted bool
	founded  bool   // it has formed its cluster in this start
	endedAt  uint64 // the tick at which it learnt its fate

	// split says that a second cluster has this one's founders, as seen at tick splitAt.
	split   error
	splitAt uint64
}

// New returns the Identity for a record from [TakeUp].
func New(cfg Config, record wire.Identity, out *effect.Queue, disk *gate.Disk, table *peers.Table) *Identity {
	return &Identity{cfg: cfg, record: record, out: out, disk: disk, peers: table}
}

// Begin numbers this start, and stores and returns that. Logged is the member's latest session
// that the log knows of. The number must be above it, or the log would skip this
// start's commands.
func (id *Identity) Begin(logged uint64) (session uint64) {
	last := max(id.record.Session, logged)
	id.record.Session = max(last+1, id.cfg.Clock) + wire.Scramble(uint64(id.cfg.Incarnation))%sessionSpread
	id.store()
	return id.record.Session
}

// Running reports whether the replica may act.
func (id *Identity) Running() bool { return id.disk.Passed(1) && id.out.Err == nil && !id.Ended() }

// Durable reports whether the store has all of the record that matters to peers.
func (id *Identity) Durable() bool { return id.disk.Passed(id.gate) }

// JustStored reports whether the last write made it so.
func (id *Identity) JustStored() bool { return id.disk.JustPassed(id.gate) }

// Founding returns the cluster that the replica has pledged to found, or has met.
func (id *Identity) Founding() members.Founding { return id.record.Founding }

// Pledge binds the directory to a founding for good.
func (id *Identity) Pledge(f members.Founding) {
	id.record.Founding = f
	id.store()
}

// Form notes that a cluster has formed and is this replica's. It is stored with the
// first configuration that is learnt.
func (id *Identity) Form(f members.Founding) {
	id.founded = members.ClusterOf(id.record.Founding) == members.ClusterOf(f)
	id.record.Founding, id.record.Formed = f, true
}

// Formed reports whether the replica has a cluster.
func (id *Identity) Formed() bool { return id.record.Formed }

// Cluster returns the ID of the cluster that the replica has formed or met.
func (id *Identity) Cluster() members.ClusterID {
	if id.cluster.IsZero() {
		id.cluster = members.ClusterOf(id.record.Founding)
	}
	return id.cluster
}

// Claim returns what the replica says of itself when it connects. Until it has a
// cluster, that names no founders.
func (id *Identity) Claim() wire.Claim {
	c := wire.Claim{Member: id.record.Self, Session: id.record.Session}
	if id.record.Formed {
		var founders []string
		for _, m := range id.record.Founding.Founders {
			founders = append(founders, m.ID)
		}
		c.Cluster, c.Founders = id.Cluster(), wire.HashIDs(founders...)
	}
	return c
}

// Latest returns the latest configuration that the replica knows to be decided.
func (id *Identity) Latest() members.Configuration { return id.record.Latest }

// Learn makes c the latest. It calls list before it stores that, so that the same
// write has the contacts of c's members.
func (id *Identity) Learn(c members.Configuration, list func()) {
	id.record.Latest, id.record.Admitted = c, id.record.Admitted || members.Has(c, id.record.Self)
	list()
	id.store()
}

// Member reports whether the replica is in the latest configuration.
func (id *Identity) Member() bool { return members.Has(id.record.Latest, id.record.Self) }

// Admitted reports whether it has ever been a member under its present incarnation.
func (id *Identity) Admitted() bool { return id.record.Admitted }

// Renewed reports whether its directory has been a member under another incarnation.
func (id *Identity) Renewed() bool { return id.record.Renewed }

// Contacts returns what was last stored of the peers.
func (id *Identity) Contacts() []wire.Contact { return id.record.Contacts }

// store has the record written at once.
func (id *Identity) store() {
	id.StoreContacts()
	_, id.gate = id.disk.Urgently()
	id.out.Changed = true
}

// StoreContacts has the record written with the next write, which it does not hasten.
func (id *Identity) StoreContacts() {
	if id.peers.Epoch() != nil {
		id.record.Contacts = id.peers.Contacts()
	}
	record := id.record
	id.disk.Lazily().Identity, id.unstored = &record, false
}

// NoteContacts says that the peers' contacts have news that can wait for the next tick.
func (id *Identity) NoteContacts() { id.unstored = true }

// Unstored reports whether such news is waiting.
func (id *Identity) Unstored() bool { return id.unstored }

// Tick stores that news. Led says that the replica has a coordinator: a member that
// has one is working, so the place where it runs becomes its home.
func (id *Identity) Tick(led bool) {
	if id.record.Home != id.cfg.Home && !id.peers.Quiet() && led && id.Member() {
		id.record.Home, id.unstored = id.cfg.Home, true
	}
	if id.unstored {
		id.StoreContacts()
	}
}

// NoteVote must come before each vote or promise is written. The first adds this start
// to the directory's past, by which peers tell the directory from an older copy of it.
func (id *Identity) NoteVote() {
	id.disk.NoteVote()
	if !id.hasVoted {
		id.hasVoted, id.record.Past = true, id.record.Past.With(wire.StartOf(id.peers.Life()))
		id.StoreContacts()
	}
}

// NoteCommit must come with each decision or snapshot that is written. For a member
// without a vote, pass asVote. Peers tell a directory from its copies by its votes, so they
// could not otherwise notice a copy that has taken decisions from a cluster of other copies.
func (id *Identity) NoteCommit(asVote bool) {
	if asVote {
		id.NoteVote()
	}
	if id.record.Active != id.record.Session {
		id.record.Active = id.record.Session
		id.StoreContacts()
	}
}
