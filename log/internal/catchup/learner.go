// Package catchup gets a replica the decisions that it has missed. The [Learner] asks for
// them, the [Server] answers, and [Mending] replaces those that a damaged store has lost.
//
// Invariant: a lagging replica has one bounded answer at most on its way from each peer
// that it asks, so it burdens nobody however far behind it is. It holds because the Learner pulls: it asks for the next
// decisions, or the next chunk of a snapshot, only when the last have come or are lost.
// Whether to believe what comes is for package slots to say.
package catchup

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// The most that one answer holds.
const (
	AnswerSlots = effect.MaxBacklog / 2
	AnswerBytes = 4 << 20
)

const (
	// answerTicks is the least wait for the next part of an answer.
	answerTicks = 6
	// keptUpTicks is how long a replica that keeps up may take to apply what it knows to be decided.
	keptUpTicks = 4
)

// Learner is a replica's state in learning decisions from its peers.
type Learner struct {
	out        *effect.Queue
	peers      *peers.Table
	chunkBytes int

	due      bool        // ask as soon as there is room
	asking   bool        // an answer is awaited
	useful   bool        // it has brought something new
	from     uint64      // the first slot asked for
	ahead    uint64      // what some peer had decided by the last tick
	seen     uint64      // what this replica had decided by then
	turn     int         // moves on when a peer does not answer
	source   *peers.Peer // who was asked for the batches
	answered bool        // the source has sent all
	retry    timing.BulkRetry

	recent   [keptUpTicks]uint64 // the most that anybody had decided, at the last ticks
	transfer transfer
	least    uint64 // see [Learner.Accept]
	jumpBy   uint64 // the tick until which a witness waits for more peers before it jumps
}

// NewLearner returns a Learner that expects snapshots in chunks of so many bytes.
func NewLearner(chunkBytes int, out *effect.Queue, table *peers.Table) *Learner {
	return &Learner{out: out, peers: table, chunkBytes: chunkBytes}
}

// Ahead returns the most slots that a peer had decided by the last tick.
func (l *Learner) Ahead() uint64 { return l.ahead }

// Lately returns a slot that a replica which keeps up has applied by now.
func (l *Learner) Lately() uint64 { return slices.Min(l.recent[:]) }

// Prompt has the Learner ask now, unless an answer is on its way.
func (l *Learner) Prompt() { l.due = l.due || !l.asking }

// Hurry has it ask again at the next tick, for when a peer has come back.
func (l *Learner) Hurry() { l.retry.Hurry(l.peers.Now()) }

// Tick makes a question due if the replica is behind its peers and has stopped getting closer.
// Being behind is not enough: heartbeats overtake bulk data, so the decisions may still be on
// their way from the coordinator. That is nil if the replica follows none.
func (l *Learner) Tick(decided uint64, coordinator *peers.Peer) {
	now, ahead, supplier := l.peers.Now(), l.ahead, coordinator
	for _, p := range l.peers.All() {
		if p.Alive() {
			ahead = max(ahead, p.Decided())
		}
	}
	if l.asking {
		supplier = l.source
	}
	switch {
	case decided > l.seen || decided >= l.ahead:
		if l.seen < l.ahead {
			l.retry.Served(now - 1)
		}
		wait := uint64(1)
		if l.seen, l.asking = decided, l.asking && decided < ahead; l.asking {
			wait = answerTicks
		}
		l.retry.Start(now, wait)
	case l.retry.Due(now, supplier.Echo()):
		if l.due = true; l.asking {
			l.turn++
		}
	}
	l.ahead = ahead
	for i := range l.recent {
		// Just after a start there are no earlier ticks, so the present counts for all.
		if l.recent[i] == 0 || uint64(i) == now%keptUpTicks {
			l.recent[i] = max(ahead, decided)
		}
	}
	l.tickTransfer(decided)
}

// Need is what a replica asks its peers for.
type Need struct {
	// Decided is the last slot that it has.
	Decided uint64
	// Snapshot says that only a snapshot will do.
	Snapshot bool
	// Witness says that a witness's checkpoint does as well as a snapshot.
	Witness bool
	// VotersOnly says not to ask members without a vote.
	VotersOnly bool
	// Corruptions is how many answers may be false.
	Corruptions int
}

// Due reports whether it is time for [Learner.Ask].
func (l *Learner) Due() bool { return l.due && !l.Transferring() }

// Ask sends the question to as many peers as it takes to trust the answer.
func (l *Learner) Ask(need Need) {
	sources, snapshot := l.sources(need)
	ask := wire.Message{Kind: wire.KindCatchUp, Slot: need.Decided + 1}
	if snapshot {
		ask.Ticket = 1
	}
	// Of 2α+1 answers, α+1 are sure to agree. Only one need carry the batches.
	for i := range min(len(sources), 2*need.Corruptions+1) {
		p := sources[(l.turn+i)%len(sources)]
		if i == 0 {
			l.source = p
		}
		p.Send(ask)
		ask.Round = 1
	}
	if !l.asking {
		l.retry.Start(l.peers.Now(), answerTicks)
	}
	l.due, l.asking, l.useful, l.answered, l.from = false, len(sources) > 0, false, false, need.Decided+1
}

// sources returns the peers that can meet a need, and whether a snapshot must be asked of them.
func (l *Learner) sources(need Need) (ahead []*peers.Peer, snapshot bool) {
	for _, p := range l.peers.All() {
		if p.Linked() && p.Decided() > need.Decided && (p.Seated() || !need.VotersOnly) {
			ahead = append(ahead, p)
		}
	}
	// The log is cheaper than a snapshot, if enough peers still have it.
	lacksLog := func(p *peers.Peer) bool {
		return p.Beat().Compacted > need.Decided || (need.Snapshot && p.Beat().Stateless)
	}
	withLog := slices.DeleteFunc(slices.Clone(ahead), lacksLog)
	if snapshot = need.Snapshot; len(withLog) > need.Corruptions {
		return withLog, snapshot
	}
	// A witness has no snapshot, unless it has just been a full member, so it is asked only as a last resort.
	// Where it is the witnesses that lack the log, a full member offers no snapshot unasked.
	full := slices.DeleteFunc(slices.Clone(ahead), func(p *peers.Peer) bool { return p.Beat().Stateless })
	if len(full) > 0 && len(full) < len(ahead) && !need.Witness && len(withLog) < len(ahead) {
		ahead, snapshot = full, snapshot || !slices.ContainsFunc(full, lacksLog)
	}
	// It will be a snapshot. The latest is best, as every peer has the log after that one.
	slices.SortStableFunc(ahead, func(a, b *peers.Peer) int { return cmp.Compare(b.Beat().Compacted, a.Beat().Compacted) })
	if need.Witness && len(withLog) == 0 {
		ahead = l.witnessesFirst(ahead)
	}
	// A replica that hears too few peers tries those that it can reach through a hub.
	if len(ahead) > 0 && len(ahead) <= need.Corruptions {
		for _, p := range l.peers.All() {
			if p.Hub() != nil && !slices.Contains(ahead, p) {
				ahead = append(ahead, p)
			}
		}
	}
	return ahead, snapshot
}

// Gained notes that a decision has come which the replica could use.
func (l *Learner) Gained() { l.useful = true }

// OnCaughtUp takes in the end of an answer. If that has helped and there is more, the next
// question is due at once.
func (l *Learner) OnCaughtUp(p *peers.Peer, m *wire.Message, decided uint64) {
	p.NoteDecided(m.Decided)
	if l.answered = l.answered || p == l.source; l.asking && l.answered && decided >= l.from {
		l.asking, l.due = false, l.useful && p.Decided() > decided
	}
}
