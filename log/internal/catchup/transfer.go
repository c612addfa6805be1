package catchup

import (
	"cmp"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// orphanTicks is how long a transfer waits for a source that has fallen silent, when it
// could turn to another.
const orphanTicks = 4 * timing.SuspectTicks

// transfer is a snapshot on its way from a peer. The receiver pulls one chunk
// at a time by its offset, so memory stays bounded at both ends and a broken
// connection costs one chunk.
type transfer struct {
	snapshot wire.Snapshot // zero if there is none
	from     *peers.Peer
	offset   int64 // all before is stored, or being stored
	storing  bool
	behind   bool // the log has its slots already, and goes on meanwhile
	retry    timing.BulkRetry
	orphaned int // ticks for which another peer would have done better
}

// Transferring reports whether the log waits for a snapshot that is on its way.
func (l *Learner) Transferring() bool { return l.transfer.from != nil && !l.transfer.behind }

// Accept gives the least slot that a snapshot must cover, for a replica whose state machine
// does not follow its log. With zero, a snapshot must be ahead of the log.
func (l *Learner) Accept(least uint64) { l.least = least }

func (l *Learner) takes(s *wire.Snapshot, decided uint64) bool {
	return s.Slot >= cmp.Or(l.least, decided+1) && s.Size > 0 && !s.Checkpoint
}

// Incoming returns that snapshot, or the zero Snapshot.
func (l *Learner) Incoming() wire.Snapshot { return l.transfer.snapshot }

// Progress returns who sends it, and how many bytes have come.
func (l *Learner) Progress() (from *peers.Peer, bytes int64) {
	return l.transfer.from, l.transfer.offset
}

// Relinked has the chunk asked for again at the next tick if p, who is back, owes it.
func (l *Learner) Relinked(p *peers.Peer) {
	if p == l.transfer.from {
		l.transfer.retry.Hurry(l.peers.Now())
	}
}

// OnOffer begins the transfer of a snapshot, if that would bring the replica on.
func (l *Learner) OnOffer(p *peers.Peer, s *wire.Snapshot, decided uint64) {
	// The last chunk of a transfer that was given up may still be at the disk.
	if s != nil && l.takes(s, decided) && l.transfer.from == nil && !l.transfer.storing {
		l.transfer, l.out.Changed = transfer{snapshot: *s, from: p, behind: s.Slot <= decided}, true
		l.peers.BeatNow() // so that the source keeps the file and the log after it
		l.pullNext()
	}
}

func (l *Learner) pullNext() {
	l.transfer.retry.Start(l.peers.Now(), timing.TicksFor(l.chunkBytes))
	l.transfer.pull()
}

func (t *transfer) pull() {
	t.from.Send(wire.Message{Kind: wire.KindPull, Value: t.snapshot.Sum, Slot: uint64(t.offset)})
}

// OnChunk has the next chunk stored. An empty one says that the source has lost the file.
func (l *Learner) OnChunk(p *peers.Peer, m *wire.Message) {
	switch t := &l.transfer; {
	case p != t.from || t.storing || m.Value != t.snapshot.Sum || m.Slot != uint64(t.offset):
	case len(m.Data) == 0 || int64(len(m.Data)) > t.snapshot.Size-t.offset:
		l.giveUpTransfer()
	default:
		l.out.Chunks = append(l.out.Chunks, effect.Chunk{Snapshot: t.snapshot, Offset: t.offset, Data: m.Data})
		t.offset, t.storing = t.offset+int64(len(m.Data)), true
		t.retry.Served(l.peers.Now())
	}
}

// Stored notes that a chunk has been written. It reports whether that has completed a
// file which matches its Sum. A chunk without Data says that writing has failed.
func (l *Learner) Stored(c effect.Chunk, intact bool) (complete bool) {
	t := &l.transfer
	switch t.storing = false; {
	case c.Last() && intact:
		*t = transfer{}
		return true
	case t.from == nil:
	case len(c.Data) == 0:
		l.giveUpTransfer()
	case c.Last():
		t.from.Send(wire.Message{Kind: wire.KindSpoiled, Value: t.snapshot.Sum})
		l.giveUpTransfer()
	default:
		l.pullNext()
	}
	return false
}

// Installed says that the replica has jumped to a snapshot, and now needs the log after it.
func (l *Learner) Installed() { l.asking, l.due = false, true }

func (l *Learner) tickTransfer(decided uint64) {
	t := &l.transfer
	if t.from == nil {
		return
	}
	t.behind = t.snapshot.Slot <= decided
	wouldServe := func(p *peers.Peer) bool {
		if b := p.Beat(); b.Stateless && (t.behind || b.Compacted > decided) {
			return false
		}
		return p.Linked() && (t.behind || p.Decided() > decided)
	}
	if t.from.Linked() {
		t.orphaned = 0
	} else if l.peers.Any(wouldServe) {
		t.orphaned++
	}
	switch {
	case t.orphaned > orphanTicks || !l.takes(&t.snapshot, decided):
		l.giveUpTransfer()
	case !t.storing && t.from.Linked() && t.retry.Due(l.peers.Now(), t.from.Echo()):
		t.pull()
	}
}

func (l *Learner) giveUpTransfer() {
	l.transfer = transfer{storing: l.transfer.storing}
	l.turn, l.asking = l.turn+1, false
	l.out.Chunks, l.out.Changed = append(l.out.Chunks, effect.Chunk{}), true
}
