// Package witness lets a replica vote without a state machine. It stands between the ledger
// and the runtime, and withholds all commands while the replica is to be a witness. It keeps
// the log that a full voter may yet need (trail.go), and gets the replica a state when it is
// to be a full member again (fill.go).
//
// Invariant: the state machine gets a gapless run of the log, and no slot is dropped that only
// witnesses have stored. The first holds because once a slot has been withheld, the next thing
// that the runtime gets is a snapshot with contents, and never a checkpoint. The second holds
// because a checkpoint is made only of a slot that a full voter with a state has on its disk.
// Otherwise a write could be acknowledged, and then exist nowhere.
package witness

import (
	"cmp"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/wire"
)

const defaultLogBytes = 1 << 30

// Config is what a start brings along. Package log explains the fields.
type Config struct {
	Witness, NoFSM bool
	LogBytes       uint64
	// Standby says that it has never been a member and has stored no state, so that only an invitation tells what it is to be.
	Standby bool
}

// Log has in memory the decisions above Forgotten, up to Decided. It forgets none above Applied.
type Log interface {
	Forgotten() uint64
	Retired() uint64
	Applied() uint64
	Decided() uint64
	Decision(slot uint64) wire.Batch
	Apply(slot uint64)
	Await(slot uint64)
}

// Identity knows the cluster's first configuration, and the latest that is decided.
type Identity interface {
	Founding() members.Founding
	Latest() members.Configuration
}

// Invitations know the role that the replica is being prepared for, if any.
type Invitations interface{ Role() members.Role }

// Parts are those of its replica that a Witness works with.
type Parts struct {
	Identity    Identity
	Invitations Invitations
	Log         Log
	Ledger      Ledger
	Snapshots   *snapshots.Keeper
}

// Ledger is the log's own state, as of Decided.
type Ledger interface{ Encode() []byte }

// Witness decides what a replica's state machine gets. Every replica has one. On a member that
// has always been full it passes everything on.
type Witness struct {
	cfg         Config
	out         *effect.Queue
	disk        *gate.Disk
	peers       *peers.Table
	identity    Identity
	invitations Invitations
	log         Log
	ledger      Ledger
	snapshots   *snapshots.Keeper

	lacking bool   // a slot has been withheld, and no snapshot has made up for it
	shown   bool   // Stateless, as the runtime was last told
	given   uint64 // the last slot that the runtime was given
	taken   uint64 // the last slot that it has reported as applied

	trail trail
	fill  fill
}

// New returns the Witness of a replica that has committed nothing yet.
func New(cfg Config, out *effect.Queue, disk *gate.Disk, table *peers.Table, parts Parts) *Witness {
	cfg.LogBytes = cmp.Or(cfg.LogBytes, defaultLogBytes)
	return &Witness{
		cfg: cfg, out: out, disk: disk, peers: table,
		identity: parts.Identity, invitations: parts.Invitations, log: parts.Log, ledger: parts.Ledger, snapshots: parts.Snapshots,
	}
}

// role is that of the replica's ID, so a directory that is to replace a witness is one from the start.
func (w *Witness) role() members.Role {
	return members.PlaceOf(w.identity.Latest(), w.peers.Self().ID).Role
}

// Wanted reports whether the replica is to have no state. A change of members that is being
// prepared counts only where it needs the replica to catch up first, and the Config only until
// the cluster has said anything.
func (w *Witness) Wanted() bool {
	switch role, invited := w.role(), w.invitations.Role(); {
	case w.cfg.NoFSM:
		return true
	case role == members.Voter || role == members.NonVoter || invited == members.Voter || invited == members.NonVoter:
		return false
	case role == members.Candidate:
		return w.cfg.Witness
	default: // one that has lost its place or its invitation stays what it was
		return role == members.Witness || invited == members.Witness || w.lacking || (w.cfg.Witness && w.given == 0)
	}
}

// Stateless reports whether the state machine does not follow the log: the replica is a witness,
// or has been one and has not caught up since.
func (w *Witness) Stateless() bool { return w.lacking || w.Wanted() }

// uninvited reports whether the replica is a standby that gets slots while it has no invitation, as after a
// restart. It may be meant for a witness, and if not, a snapshot makes up for them.
func (w *Witness) uninvited() bool {
	return w.cfg.Standby && w.given == 0 && w.role() == 0 && w.invitations.Role() == 0
}

// Pass takes the commit of a slot, whose batch has that size. It returns what the runtime
// is to get of it, if anything.
func (w *Witness) Pass(c ledger.Commit, batchBytes int) (ledger.Commit, bool) {
	if !w.Stateless() && !w.uninvited() {
		w.given = c.Slot
		return c, true
	}
	w.withhold()
	w.count(c.Slot, batchBytes)
	var lost []uint64
	for _, b := range c.Bundles {
		if b.Own != 0 {
			lost = append(lost, b.Own)
		}
	}
	return ledger.Commit{Slot: w.given, Stateless: true, Lost: lost}, len(lost) > 0
}

// PassRestore is Pass for a commit with which the log has jumped to a snapshot or a checkpoint.
func (w *Witness) PassRestore(c ledger.Commit) (ledger.Commit, bool) {
	w.abandonFill()
	w.trail = trail{}
	if c.Restore.Checkpoint || w.Wanted() || (w.uninvited() && w.identity.Latest().Epoch > 0) {
		w.withhold()
		return ledger.Commit{Slot: w.given, Stateless: true, Lost: c.Lost}, len(c.Lost) > 0
	}
	w.given = c.Slot
	if w.lacking {
		w.becomeFull()
	}
	return c, true
}

// Read returns the commit that releases a read.
func (w *Witness) Read(ticket uint64) ledger.Commit {
	if w.Stateless() {
		return ledger.Commit{Slot: w.given, Stateless: true, Read: ticket}
	}
	return ledger.Commit{Slot: w.log.Decided(), Read: ticket}
}

func (w *Witness) withhold() {
	if !w.lacking {
		w.lacking, w.taken, w.out.Changed = true, max(w.taken, w.log.Applied()), true
	}
	w.pace()
}

// becomeFull has the log wait for the state machine again.
func (w *Witness) becomeFull() {
	w.lacking, w.trail, w.fill, w.out.Changed = false, trail{}, fill{}, true
	w.log.Apply(w.taken)
}

// Applied takes the runtime's report of the last slot that it has applied, and says whether
// that has made room in the log.
func (w *Witness) Applied(slot uint64) (room bool) {
	w.taken = max(w.taken, slot)
	if room = !w.lacking && slot > w.log.Applied(); room {
		w.log.Apply(slot)
	}
	return room
}

// Restored returns the slot up to which the runtime has no more need of any snapshot's file.
func (w *Witness) Restored() uint64 {
	if w.lacking && w.taken < w.given {
		return w.taken
	}
	return w.log.Applied()
}

// Report fills in what a heartbeat says of the state. Only Stateless bears on elections, and
// the caller has set that before.
func (w *Witness) Report(b *wire.Beat) {
	if b.Stateless {
		b.Witness, b.NoFSM, b.Stranded = w.Wanted(), w.cfg.NoFSM, w.stranded()
	}
}
