// Package election picks the coordinator, which is the replica that proposes (a leader,
// in Raft's words). It says when to step down and when to open a phase (a term), and
// package slots carries that out.
//
// Invariant: an election carries no safety, and displaces no working coordinator unless
// that is asked for (handover.go). The first holds because this package changes no vote and no promise: with two
// coordinators, or none, slots only take longer. The second holds because a replica
// stands only when a quorum that it is linked with says that it has no coordinator.
// Otherwise one that merely lost touch would interrupt the cluster again and again.
//
// Candidates go in the order of the hint, each with a head start over the next, so
// that as a rule only one stands.
//
// A witness never stands, and never needs to. Every quorum has a full voter, and that one
// gets the decisions and the votes which a witness holds without the witness coordinating.
package election

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
)

const (
	// rankTicks is the head start that a candidate has over the next in rank.
	rankTicks = 3
	// hintTicks is how long candidates wait for a missing hint.
	hintTicks = 6
)

// Self is what an election needs to know of its own replica.
type Self struct {
	// Phase is the latest that it has joined, and Leading says that it coordinates that.
	Phase   uint64
	Leading bool
	// CalmUntil is the tick up to which that phase's coordinator may not have been heard
	// yet. The replica does not stand before then.
	CalmUntil uint64
	Decided   uint64
	// WriteTicks and ApplyTicks are for how long its disk and its state machine have
	// been at one task. Backlogged says that it can commit no more until they are done.
	WriteTicks, ApplyTicks int
	Backlogged             bool
	// Stateless says that its state machine does not follow the log.
	Stateless bool
}

// Election is one replica's part in choosing the coordinator.
type Election struct {
	out   *effect.Queue
	peers *peers.Table

	hint        []string
	coordinator string // the working one, or empty
	eligible    bool   // this replica could stand
	eligibleAt  uint64 // since this tick
	standsAt    uint64 // and will at this one
	wasLed      bool   // it has had a coordinator since it started

	// The last epoch's coordinator goes first in the next, until this tick.
	incumbent      string
	incumbentUntil uint64
	// yieldUntil ends this replica's wait for that coordinator. A start's first epoch has none.
	yieldUntil uint64
	hasEpoch   bool

	leaving  bool
	handover timing.Retry
}

// New returns an Election without a coordinator.
func New(out *effect.Queue, table *peers.Table) *Election { return &Election{out: out, peers: table} }

// Hint gives the members that seem alive, the preferred coordinator first.
func (e *Election) Hint(ranked []string) { e.hint = slices.Clone(ranked) }

// Coordinator returns the ID of the working coordinator, or nothing.
func (e *Election) Coordinator() string { return e.coordinator }

// Expected is like Coordinator, but early in an epoch it names the last epoch's. That
// one's return is no news to an operator.
func (e *Election) Expected() string { return cmp.Or(e.coordinator, e.incumbent) }

// Restart begins the election of a new epoch.
func (e *Election) Restart() {
	if e.expectReturn(); e.hasEpoch {
		e.yieldUntil = e.peers.Now() + timing.SuspectTicks
	}
	e.eligible, e.hasEpoch = false, true
	e.peers.BeatNow()
}

// expectReturn makes the coordinator the incumbent of the next epoch.
func (e *Election) expectReturn() {
	if e.coordinator != "" {
		e.coordinator, e.incumbent, e.incumbentUntil = "", e.coordinator, e.peers.Now()+timing.SuspectTicks
	}
}

// MustStepDown reports whether a coordinator has lost its quorum, has been succeeded,
// or holds up a cluster that would do better with another.
func (e *Election) MustStepDown(self Self) bool {
	links := 1
	for _, p := range e.peers.All() {
		if !p.Voting() {
			continue
		}
		if p.Beat().Led && p.Beat().Phase > self.Phase {
			return true
		}
		links++
	}
	return links < e.peers.Epoch().Quorum || e.remote() || e.stalled(self)
}

// Stand reports whether a replica that does not coordinate should open a phase now.
func (e *Election) Stand(self Self) bool {
	now := e.peers.Now()
	// A peer that has opened a phase sends its Prepare only after its sync, however long that takes.
	anotherStands := e.peers.Any(func(p *peers.Peer) bool { return p.Coordinates() && p.Beat().Phase >= self.Phase })
	eligible := !anotherStands && e.couldWin(self, func(p *peers.Peer) bool { return !p.Beat().Led })
	if eligible && !e.eligible {
		e.eligibleAt = now
	}
	if eligible {
		e.standsAt = max(e.eligibleAt, self.CalmUntil) + e.headStart(self)
	}
	stands := eligible && now >= e.standsAt && !e.yields()
	e.eligible = eligible && !stands
	return stands
}

// StandsIn returns in how many ticks the replica will open a phase if nothing happens, or zero if it will not.
func (e *Election) StandsIn() int {
	if !e.eligible {
		return 0
	}
	return int(max(e.standsAt, e.peers.Now()+1) - e.peers.Now())
}

// Conclude notes who coordinates, after the replica has stood or stepped down.
func (e *Election) Conclude(phase uint64, leading bool) {
	coordinator := ""
	if leading {
		coordinator = e.peers.Self().ID
	} else if p := e.peers.Followed(phase); p != nil {
		coordinator = p.ID()
	}
	// The coordinator is often the first to enter an epoch, and its heartbeat can get here before this
	// replica follows. Taken for lost, it would have no head start, and a change would displace it.
	ahead := func(p *peers.Peer) bool { return p.ID() == e.coordinator && p.Epoch() > e.peers.Epoch().Number }
	if coordinator == "" && e.peers.Any(ahead) {
		e.expectReturn()
	}
	if coordinator != "" {
		e.yieldUntil, e.wasLed = 0, true
	}
	if coordinator != e.coordinator || (e.incumbent != "" && (coordinator != "" || e.peers.Now() >= e.incumbentUntil)) {
		e.coordinator, e.incumbent, e.out.Changed = coordinator, "", true
	}
}

// remote reports whether this replica reaches a quorum only through others, while
// a voter that has one among its neighbours could coordinate.
func (e *Election) remote() bool {
	neighbours, central, quorum := 1, false, e.peers.Epoch().Quorum
	for _, p := range e.peers.All() {
		if p.Near() && p.Level() {
			neighbours++
		}
		b := p.Beat()
		central = central || (p.Voting() && !p.Witness() && !b.Unfit && !b.Idle && b.Links.Len()+1 >= quorum)
	}
	return neighbours < quorum && central
}

// couldWin reports whether a quorum is willing to follow this replica. One that
// is far behind leaves the task to a peer that can start at once.
func (e *Election) couldWin(self Self, willing func(*peers.Peer) bool) bool {
	epoch, all := e.peers.Epoch(), e.peers.All()
	if !epoch.Seated || epoch.Witnesses.Has(epoch.Seat) || e.leaving || (e.peers.Quiet() && len(all) > 0) {
		return false
	}
	count := 1
	for _, p := range all {
		if !p.Voting() {
			continue
		}
		if p.Decided() > self.Decided+members.Window {
			return false
		}
		if willing(p) {
			count++
		}
	}
	return count >= epoch.Quorum && !e.stalled(self) && !e.remote()
}

// rank is a member's position in the order of candidates.
func (e *Election) rank(id string) int {
	if id == e.incumbent {
		return -1
	}
	if i := slices.Index(e.hint, id); i >= 0 {
		return i
	}
	return len(e.hint)
}

// yields reports whether this replica leaves a new epoch to the last one's coordinator. That one
// gets as long as it would to send a heartbeat, so a change displaces it no sooner than a stall
// does. A newcomer may not know which voter it was, and then waits for any.
func (e *Election) yields() bool {
	return e.peers.Now() < e.yieldUntil && e.peers.Any(func(p *peers.Peer) bool {
		return (e.incumbent == "" || p.ID() == e.incumbent) && candidate(p)
	})
}

func candidate(p *peers.Peer) bool {
	return p.Seated() && !p.Witness() && !p.Suspected() && !p.Beat().Mending
}

// headStart returns how many ticks this replica leaves to better candidates.
func (e *Election) headStart(self Self) uint64 {
	var ticks, forHint uint64
	id := e.peers.Self().ID
	if id == e.incumbent && !self.Stateless { // even after a slow write, which deposes nobody within an epoch
		return 0
	}
	own := e.rank(id)
	for _, p := range e.peers.All() {
		if !candidate(p) || p.Beat().Unfit {
			continue
		}
		other := e.rank(p.ID())
		if other < own || (other == own && p.ID() < id) || e.Unfit(self) {
			ticks += rankTicks
		}
		if own >= 0 && max(own, other) == len(e.hint) {
			forHint = hintTicks
		}
	}
	// A host starts thousands of groups at once, and the best candidate may be slow to get its turn.
	if !e.wasLed {
		ticks = e.peers.Stretch(ticks)
	}
	return ticks + forHint
}
