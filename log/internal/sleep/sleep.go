// Package sleep says when a watched replica needs no ticks, and how many it can take at once.
//
// A replica that has had no work for a while is drowsy, and says so in a heartbeat. It falls asleep
// when each peer is gone, or has said the same of the same log. Its clock then stands still, so those peers
// count as alive until the runtime reports otherwise. Every event is judged afresh: work makes
// the replica awake, and a peer that is awake or differs makes it drowsy, so that it ticks and is heard.
//
// Invariant: sleep carries no safety, and a group without work falls silent. The first holds because
// a sleeper acts on every message and call as it would awake, and only misses ticks, like a paused
// process. The second holds because a peer's being awake makes no replica more than drowsy, and a
// sleeper answers a drowsy heartbeat with one that asks for no answer. A lost heartbeat leaves its
// receiver drowsy, and that one asks again.
package sleep

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// quietTicks is how long a replica must have had no work to be drowsy. It is longer than
// timing.GraceTicks, so a sleeper whose coordinator fails can stand at once.
const quietTicks = 5

// Self is what sleep needs to know of its own replica.
type Self struct {
	Phase, Decided uint64
	// Led says that it has a coordinator, and Starved that it reaches neither one nor a quorum.
	Led, Starved bool
	// Uninvited says that it is a standby for which the cluster has no use at present, so that no peer talks to it.
	Uninvited bool
	// StandsIn, unless zero, is in how many ticks it will open a phase if nobody else does.
	StandsIn int

	// Working says that commands, reads or snapshots are under way, which only need a tick if something is lost.
	Working bool
	// Changing says that the members are changing, which goes on from tick to tick. Neither that nor the work can end without a quorum.
	Changing bool
	// Fetching says that it needs something from a peer, which need not be one of a quorum.
	Fetching bool
	// Pressed says that it needs each tick, whatever becomes of its peers.
	Pressed bool
	// Unsaved says that a write or the state machine has yet to finish.
	Unsaved bool
}

// Sleep is one replica's way into sleep and out of it.
type Sleep struct {
	out   *effect.Queue
	peers *peers.Table

	drowsyAt uint64 // the tick from which it may be drowsy
	decided  uint64
	starved  bool // it lacks a quorum until some peer is back
	restless bool // it needs each tick
	standsAt uint64
}

// New returns the Sleep of a replica that is awake.
func New(out *effect.Queue, table *peers.Table) *Sleep {
	return &Sleep{out: out, peers: table, drowsyAt: quietTicks}
}

// Asleep reports whether the replica needs no ticks.
func (s *Sleep) Asleep() bool { return s.peers.Alertness() == peers.Asleep }

// Quiet reports whether the replica may fall asleep with the next Output.
func (s *Sleep) Quiet() bool { return s.peers.Watched() && s.peers.Now() >= s.drowsyAt }

// Rouse wakes the replica, or keeps it awake.
func (s *Sleep) Rouse() { s.StayUp(quietTicks) }

// StayUp keeps the replica awake for so many ticks.
func (s *Sleep) StayUp(ticks uint64) { s.drowsyAt = max(s.drowsyAt, s.peers.Now()+ticks) }

// OnMessage rouses the replica, unless m is of a kind that a group without work exchanges too, or
// one that is done with once it is answered. What such a message changes is judged like any other state.
func (s *Sleep) OnMessage(from string, m *wire.Message) {
	if !s.peers.Watched() {
		return
	}
	switch s.peers.Spoke(from); m.Kind {
	case wire.KindBeat, wire.KindFarBeat, wire.KindHello, wire.KindRoster, wire.KindEcho, wire.KindEchoReply, wire.KindRead, wire.KindReadReply:
	case wire.KindJoin:
		if !s.starved {
			s.Rouse()
		}
	default:
		s.Rouse()
	}
}

// Judge says how alert a replica with a cluster is, after the events of one Output.
func (s *Sleep) Judge(self Self) {
	gone := func(p *peers.Peer) bool { return p.Gone() || (self.Uninvited && p.Suspected()) }
	starved := self.Starved && s.peers.Any(gone)
	// With α > 0 too few peers may be left to vouch for a decision, and a slot ends on the word of heartbeats.
	corruptible := s.peers.Epoch().Corruptions > 0
	frozen := starved && corruptible
	behind := !frozen && s.peers.Any(func(p *peers.Peer) bool { return p.Decided() > self.Decided && p.Alive() })
	fetching := self.Fetching && s.peers.Any((*peers.Peer).Alive)
	troubled := self.Pressed || fetching || (self.Changing && !starved)
	working := !starved && (self.Working || !self.Led)
	if news := s.peers.TakeNews(); news || troubled || behind || working || self.Decided != s.decided {
		s.Rouse()
	}
	s.decided, s.starved, s.restless, s.standsAt = self.Decided, starved, troubled || behind || (corruptible && working), 0
	if self.StandsIn > 0 {
		s.standsAt = s.peers.Now() + uint64(self.StandsIn)
	}
	holdsUp := func(p *peers.Peer) bool { return !gone(p) && (!p.Drowsy() || (!frozen && s.differs(p, self))) }
	switch {
	case !s.Quiet() || self.Unsaved:
		s.become(peers.Awake, troubled || corruptible)
	case s.peers.Any(holdsUp):
		s.become(peers.Drowsy, false)
	default:
		s.become(peers.Asleep, false)
	}
}

// differs reports whether a peer was last heard at another place in the log, or in another phase than the coordinator's.
func (s *Sleep) differs(p *peers.Peer, self Self) bool {
	e, b := s.peers.Epoch(), p.Beat()
	return p.Epoch() != e.Number || b.Decided != self.Decided || (self.Led && e.Seated && p.Level() && b.Phase != self.Phase)
}

// JudgeForming is Judge for a replica that has no cluster, or does not run. Stalled says that only a message or a
// host's return can bring it on.
func (s *Sleep) JudgeForming(stalled bool) {
	if !stalled {
		s.Rouse()
	}
	if s.Quiet() {
		s.become(peers.Asleep, false)
	} else {
		s.become(peers.Awake, false)
	}
}

func (s *Sleep) become(a peers.Alertness, brisk bool) {
	// The runtime renews a status from tick to tick, and this is its last chance.
	s.out.Changed = s.out.Changed || (a == peers.Asleep && !s.Asleep())
	s.peers.SetAlertness(a, brisk)
}

// Rest returns how many ticks the replica can take at once.
func (s *Sleep) Rest() int {
	now, rest := s.peers.Now(), quietTicks
	switch {
	case s.restless || s.peers.BeatsSoon():
		return 1
	case s.peers.Alertness() != peers.Awake:
		rest = s.peers.TicksToBeat()
	case now < s.drowsyAt:
		rest = min(rest, int(s.drowsyAt-now))
	}
	if s.standsAt > now {
		rest = min(rest, int(s.standsAt-now))
	}
	return max(rest, 1)
}
