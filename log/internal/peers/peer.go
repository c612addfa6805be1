package peers

import (
	"github.com/heardof/heardof/log/internal/audit"
	"github.com/heardof/heardof/log/internal/lane"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Peer is what a replica knows of another member, or of a directory that applies to
// replace one.
type Peer struct {
	// Other parts keep these for each peer. They are here so that they end with it.
	Rivals     standing.Rivals  // package rivals
	Pace       standing.Pace    // package joining
	Audit      audit.Comparison // package audit
	Feed       Feed             // package catchup
	Meta       Meta             // package roster
	Algorithms []string         // package roster: those of its user's own making

	table   *Table
	member  members.Member
	addr    string
	offered offer
	seat    rounds.Process // in this replica's epoch

	// The small fields stand together, which keeps a Peer in a smaller size class of the allocator.
	seated   bool
	protocol uint16 // the latest version that it knows, or zero if it was never heard
	listens  bool   // its last heartbeat said that it listens to this start
	closed   bool   // its connection closed after the last direct heartbeat
	told     bool   // this replica's last direct heartbeat said that the link works
	loading  bool   // a Load for it is under way
	// introduced says that the start in the record has sent its Past, though the record may
	// have ceased to be exact since.
	introduced bool

	record  standing.Record
	knows   standing.Acquaintance
	prefers uint64 // the session of this member that its last heartbeat named

	beat        wire.Beat // its latest
	epoch       uint64    // that the beat was sent in
	direct, far hearing
	decided     uint64 // the most that it has said it has decided
	stable      uint64 // the same, for decisions on its disk

	reaches  []route.Hop // what it last said that it reaches
	via      *Peer       // the neighbour that leads to it, if it is none itself
	arrivals uint64      // counts what has come from it on the bulk lane
	exchange exchange
	lane     lane.Watch
	echo     lane.Echo
}

// Feed is how a peer is being sent decisions.
type Feed struct {
	// Sent is the last decision that went to it.
	Sent uint64
	// ValuesOnly says that it last asked for decisions without their batches.
	ValuesOnly bool
	// Awaits, unless zero, is the slot from which it has asked for a snapshot that has yet to be taken.
	Awaits uint64
}

// Meta is the metadata of one start of a peer. Session is zero if none is known.
type Meta struct {
	Session uint64
	Data    string
}

// hearing is how a peer's heartbeats arrive: directly, or through other members.
type hearing struct {
	heard  bool
	mutual bool   // the last one said that this replica's arrive too
	at     uint64 // the tick of the last one, or when it became a peer
}

func (p *Peer) fresh(h hearing) bool { return h.heard && p.table.now-h.at <= p.table.patience() }

// Member returns who the peer is.
func (p *Peer) Member() members.Member { return p.member }

// ID returns the peer's ID. While a member is being replaced, two peers have the same.
func (p *Peer) ID() string { return p.member.ID }

// Seat returns its seat in this replica's epoch, or members.NoSeat.
func (p *Peer) Seat() rounds.Process { return p.seat }

// Seated reports whether it is a voter in this replica's epoch.
func (p *Peer) Seated() bool { return p.seated }

// Beat returns its latest heartbeat, which may be from the start before its present one.
// The caller must not change it.
func (p *Peer) Beat() *wire.Beat { return &p.beat }

// Epoch returns the epoch in which it sent that heartbeat.
func (p *Peer) Epoch() uint64 { return p.epoch }

// Decided returns the most slots that it has said it has decided.
func (p *Peer) Decided() uint64 { return p.decided }

// NoteDecided takes that number from a message other than a heartbeat.
func (p *Peer) NoteDecided(slot uint64) { p.decided = max(p.decided, slot) }

// Stable returns the most decisions that it has said it has on disk.
func (p *Peer) Stable() uint64 { return p.stable }

// Heard reports whether its heartbeats arrive directly.
func (p *Peer) Heard() bool { return p.fresh(p.direct) }

// Alive reports whether its heartbeats arrive, directly or through other members.
func (p *Peer) Alive() bool { return p.fresh(p.direct) || p.fresh(p.far) }

// Silence returns the ticks since its last heartbeat, or since it became a peer.
func (p *Peer) Silence() uint64 { return p.table.now - max(p.direct.at, p.far.at) }

// CutOff reports whether its direct heartbeats have stopped.
func (p *Peer) CutOff() bool { return p.closed || p.table.now-p.direct.at > p.table.patience() }

// Suspected reports whether it seems to have failed. After a start, a peer that has
// not been heard yet is neither suspected nor alive.
func (p *Peer) Suspected() bool { return p.CutOff() && !p.fresh(p.far) }

// Near reports whether it is a neighbour: the link between the two works, both ways.
func (p *Peer) Near() bool { return p.fresh(p.direct) && p.direct.mutual && !p.lane.Broken() }

// Linked reports whether it and this replica hear each other, directly or through others.
func (p *Peer) Linked() bool { return p.Near() || (p.fresh(p.far) && p.far.mutual && p.via != nil) }

// Reachable reports whether a message to it has a chance.
func (p *Peer) Reachable() bool { return p.Alive() || p.Hub() != nil }

// Level reports whether its last heartbeat was that of a voter in this replica's
// epoch. Only then do the seats and the phase in that heartbeat mean anything here.
func (p *Peer) Level() bool { return p.seated && p.epoch == p.table.epoch.Number && !p.beat.Mending }

// Voting reports whether it can help this replica to a quorum.
func (p *Peer) Voting() bool { return p.Linked() && p.Level() }

// Coordinates reports whether it is the working coordinator of the phase that it is in.
func (p *Peer) Coordinates() bool {
	return p.beat.Led && p.table.epoch.CoordinatorOf(p.beat.Phase) == p.seat && p.Voting()
}
