package witness

import (
	"math"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// A witness notes the ledger every so often, and stores such a note as its checkpoint only when it
// drops the log up to there. So the checkpoint is where the stored log begins, and a restart,
// which replays the log from the checkpoint on, finds out how large that is.

const (
	// steps is in how many steps a log of the largest size is dropped.
	steps = 256
	// maxMarks bounds the marks while nothing may be dropped.
	maxMarks = 4 * steps
)

// trail measures the log that has been withheld.
type trail struct {
	// total is its size, of which the store has dropped the bytes up to dropped. The last mark was made at marked.
	total, dropped, marked uint64
	marks                  []mark
}

// mark is a slot at which a checkpoint can be made.
type mark struct {
	slot, total uint64
	ledger      []byte
}

func (w *Witness) count(slot uint64, batchBytes int) {
	t := &w.trail
	if t.total += snapshots.StoredBytes(batchBytes); t.total-t.marked >= w.cfg.LogBytes/steps {
		w.mark(slot)
	}
}

// mark takes the last slot that the ledger has entered.
func (w *Witness) mark(slot uint64) {
	t := &w.trail
	if len(t.marks) == maxMarks {
		for i := range maxMarks / 2 {
			t.marks[i] = t.marks[2*i]
		}
		t.marks = slices.Delete(t.marks, maxMarks/2, maxMarks)
	}
	t.marks, t.marked = append(t.marks, mark{slot, t.total, w.ledger.Encode()}), t.total
}

// Compact drops the log that all full voters have stored. Past the bound, or to get rid of
// damage, it also drops the oldest that only some of them have. Fetching says that a snapshot
// is on its way here, which is of no use without the log after it.
func (w *Witness) Compact(fetching bool) {
	t, decided := &w.trail, w.log.Decided()
	if !w.lacking || fetching || w.fill.ledger != nil || decided == 0 {
		return
	}
	// Neither a former full member's snapshot nor damage waits for the log to grow.
	broken := w.snapshots.Broken()
	if n := len(t.marks); (n == 0 && !w.snapshots.Current().Checkpoint) || (broken != 0 && (n == 0 || t.marks[n-1].slot < broken)) {
		w.mark(decided)
	}
	least, most := w.stored()
	safe, passed := min(most, w.disk.Stable(), w.log.Retired()), 0
	for reached := uint64(0); passed < len(t.marks); passed++ {
		m := t.marks[passed]
		if m.slot > safe || (m.slot > least && t.total-t.dropped <= w.cfg.LogBytes && reached >= broken) {
			break
		}
		reached, t.dropped = m.slot, m.total
	}
	if passed == 0 {
		return
	}
	if m := t.marks[passed-1]; m.slot >= w.snapshots.Compacted() {
		w.snapshots.Checkpoint(wire.Snapshot{Slot: m.slot, Ledger: m.ledger, Checkpoint: true, Common: min(least, m.slot)})
	}
	t.marks = slices.Delete(t.marks, 0, passed)
}

// stored returns the last slot that every full voter has stored, and the last that one with a state has.
func (w *Witness) stored() (least, most uint64) {
	if w.Wanted() { // otherwise this replica needs the log itself, after whichever snapshot it gets
		least = math.MaxUint64
	}
	for _, place := range w.identity.Latest().Places {
		if p := w.peers.Find(place.Member); p != nil && place.Role == members.Voter {
			if least = min(least, w.storedBy(p)); !p.Beat().Stateless {
				most = max(most, p.Stable())
			}
		}
	}
	return least, most
}

// storedBy goes by the checkpoint for a peer that this start has never heard.
func (w *Witness) storedBy(p *peers.Peer) uint64 {
	if p.Epoch() == 0 {
		return w.snapshots.Current().Common
	}
	return max(p.Stable(), p.Beat().Stable)
}

// Jump returns the checkpoint that a witness makes of a peer's snapshot or checkpoint, if that
// would bring it on. The offer has the ledger, so nothing need be fetched.
func (w *Witness) Jump(offer *wire.Snapshot) (wire.Snapshot, bool) {
	if offer == nil || offer.Slot <= w.log.Decided() || !w.Wanted() {
		return wire.Snapshot{}, false
	}
	least, most := w.stored()
	common := min(max(least, offer.Common), offer.Slot) // another witness may have heard a voter that is away now
	return wire.Snapshot{Slot: offer.Slot, Ledger: offer.Ledger, Checkpoint: true, Common: common}, offer.Slot <= most
}

// stranded returns the seats of the full voters that lack some of the log that has been dropped.
func (w *Witness) stranded() (seats rounds.Set) {
	current := w.snapshots.Current()
	for _, p := range w.peers.All() {
		// Just after a start, a peer that has not been heard may well be running.
		known := p.Epoch() != 0 || p.Suspected()
		if current.Checkpoint && p.Seated() && !p.Witness() && known && w.storedBy(p) < current.Slot {
			seats = seats.With(p.Seat())
		}
	}
	return seats
}
