package witness

import (
	"fmt"
	"math"
	"slices"

	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// A witness that is made a full member goes on voting, since the cluster may have no quorum
// without it. So the snapshot that it fetches is behind its log by the time it arrives. The slots
// in between are read back from the store, and pass through a second ledger to the state
// machine. The store keeps its checkpoint until they all have, so a crash only starts this over.

// nearSlots is the distance at which the log keeps its slots in memory for the state machine.
// Otherwise each read from the store would end just short of a log that keeps growing.
const nearSlots = effect.MaxBacklog / 4

// fill is the way from a peer's snapshot to the end of the log.
type fill struct {
	retry timing.Retry // of the question for a snapshot
	turn  int

	snapshot wire.Snapshot  // whose file is in the store
	ledger   *ledger.Ledger // as of the last slot given; nil until there is a snapshot
	loading  bool
}

// Least returns the least slot that a peer's snapshot must cover to be of use, or zero if any
// beyond the log is.
func (w *Witness) Least() uint64 {
	switch {
	case w.Wanted():
		return math.MaxUint64
	case w.lacking && w.fill.ledger == nil:
		return max(w.snapshots.Compacted(), w.given+1, w.taken+1)
	}
	return 0
}

// Seek asks a peer for a snapshot, if the replica needs one and it is time.
func (w *Witness) Seek() {
	f, least := &w.fill, w.Least()
	if least == 0 || w.Wanted() || !f.retry.Due(w.peers.Now()) {
		return
	}
	w.log.Await(least)
	sources := slices.DeleteFunc(slices.Clone(w.peers.All()), func(p *peers.Peer) bool {
		return !p.Linked() || p.Beat().Stateless || p.Decided() < least
	})
	if slices.ContainsFunc(sources, (*peers.Peer).Seated) { // another's word may be a forked copy's
		sources = slices.DeleteFunc(sources, func(p *peers.Peer) bool { return !p.Seated() })
	}
	if len(sources) > 0 {
		// Each is asked twice, as the first question may only make it take a snapshot.
		sources[f.turn/2%len(sources)].Send(wire.Message{Kind: wire.KindCatchUp, Slot: least, Ticket: 1})
		f.turn++
	}
}

// Fetched takes a peer's snapshot that is not ahead of the log, or is of no use for another reason.
func (w *Witness) Fetched(s wire.Snapshot) {
	if least := w.Least(); least == 0 || s.Slot < least {
		w.snapshots.Discard(s)
		return
	}
	l := &ledger.Ledger{}
	if err := l.Restore(s.Ledger); err != nil {
		w.out.Fail(fmt.Errorf("the snapshot of slot %d: %w", s.Slot, err))
		return
	}
	l.Found(w.identity.Founding())
	w.snapshots.Hold(s)
	w.fill.snapshot, w.fill.ledger = s, l
}

// Fill gives the state machine its next part, once it has taken the last.
func (w *Witness) Fill() {
	f := &w.fill
	if is := w.Stateless(); is != w.shown {
		w.shown, w.out.Changed = is, true
	}
	if !w.lacking {
		return
	}
	switch s := f.snapshot; {
	case f.ledger == nil:
	case w.Wanted() || s.Slot < w.snapshots.Compacted():
		w.abandonFill()
	case w.taken < w.given || f.loading || s.Slot > min(w.disk.Stable(), w.log.Retired()):
	case w.given < s.Slot:
		w.given, w.out.Commits = s.Slot, append(w.out.Commits, ledger.Commit{Slot: s.Slot, Restore: &s})
	case w.given < w.log.Forgotten():
		f.loading = true
		w.out.Loads = append(w.out.Loads, effect.Load{For: w.peers.Self(), From: w.given + 1, Slots: catchup.AnswerSlots, Bytes: catchup.AnswerBytes})
	default:
		for w.given < w.log.Decided() {
			w.give(w.log.Decision(w.given + 1))
		}
		w.snapshots.Adopt(s)
		w.becomeFull()
		return
	}
	w.pace()
}

// Filling reports whether Fill waits for the runtime's reports of what it has applied.
func (w *Witness) Filling() bool { return w.fill.ledger != nil }

func (w *Witness) give(d wire.Batch) {
	c := w.fill.ledger.Enter(d.Slot, d.Data, func(ledger.ID) uint64 { return 0 })
	w.given, w.out.Commits = d.Slot, append(w.out.Commits, c)
}

// Loaded takes the decisions that Fill has asked the store for. Damaged says that the one after
// them cannot be read, so that it takes a later snapshot.
func (w *Witness) Loaded(l effect.Load, decisions []wire.Batch, damaged bool) {
	if !w.fill.loading || l.From != w.given+1 {
		return
	}
	w.fill.loading = false
	for _, d := range decisions {
		w.give(d)
	}
	if damaged {
		w.snapshots.Damaged(w.given + 1)
	}
	if damaged || len(decisions) == 0 {
		w.abandonFill()
	}
}

func (w *Witness) abandonFill() {
	if w.fill.ledger != nil {
		w.snapshots.Discard(w.fill.snapshot)
		w.fill = fill{}
	}
}

// pace lets the log forget what it has withheld, unless the state machine is about to need it.
func (w *Witness) pace() {
	f, upTo := &w.fill, w.log.Decided()
	if f.ledger != nil && w.taken >= f.snapshot.Slot && upTo-w.given < nearSlots {
		upTo = w.given
	}
	if upTo > w.log.Applied() {
		w.log.Apply(upTo)
	}
}
