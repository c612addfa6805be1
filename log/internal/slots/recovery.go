package slots

import (
	"fmt"
	"iter"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// A start goes through these in order: Skip to the snapshot, Hold, Replay, Replayed and Resume.

// Hold takes the stored batches of the slots that are not retired. It leaves out one that does
// not match its digest. If that one was decided, mending fetches it again.
func (ss *Slots) Hold(batches []wire.Batch) {
	for _, b := range batches {
		if ledger.Digest(b.Data) == b.Value {
			s := ss.slot(b.Slot)
			s.batches = append(s.batches, heldBatch{value: b.Value, data: b.Data, stored: true, pinned: true})
		}
	}
}

// Replay takes the stored decision of the next slot. The store has retired the slots up to retired.
func (ss *Slots) Replay(d wire.Batch, retired uint64) {
	if ss.decided = d.Slot; d.Slot > retired {
		ss.slot(d.Slot).decision = rounds.Some(d.Value)
		ss.backlog += len(d.Data)
	}
}

// Replayed says that all decisions so far are stored and applied, and retired up to a slot.
func (ss *Slots) Replayed(retired uint64) {
	ss.retired = min(retired, ss.decided)
	ss.forgotten, ss.applied = ss.retired, ss.decided
	ss.touch(ss.decided)
	ss.disk.Recovered(ss.decided)
}

// Resume brings back the promise and the instances. Their messages go out again at the
// first tick.
func (ss *Slots) Resume(promise wire.Promise, votes []wire.Vote) error {
	e := ss.peers.Epoch()
	if promise.Epoch == e.Number {
		ss.phase = promise.Phase
	}
	if !e.Seated {
		ss.formerVotes = votes // of an earlier incarnation, if any
		return nil
	}
	for _, v := range votes {
		if v.Slot <= ss.retired {
			continue
		}
		d, err := e.Machine.Resume(e.Seat, v.Record)
		if err != nil {
			return fmt.Errorf("slot %d: %w", v.Slot, err)
		}
		s := ss.slot(v.Slot)
		// The vote can be neither repeated without its batch, nor forgotten.
		if _, missing := s.missing(d.Values()); missing {
			return fmt.Errorf("the commands that it voted for in slot %d do not match their digest; "+
				"if the other members have a quorum, move the directory away and start the node again", v.Slot)
		}
		ss.install(s, d)
		s.retry = timing.Retry{}
	}
	return nil
}

// Salvage yields the slots after the last decision with the batch that this replica voted
// for in each, up to the first in which it did not vote. They then count as committed.
func (ss *Slots) Salvage() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		e := ss.peers.Epoch()
		seat, _ := e.SeatOf(e.PlaceOf(ss.peers.Self().ID).Member)
		for _, v := range ss.formerVotes {
			if d, err := e.Machine.Resume(seat, v.Record); err == nil && v.Slot > ss.decided {
				ss.slot(v.Slot).driver = d
			}
		}
		for s := ss.all[ss.decided+1]; s != nil && s.driver != nil; s = ss.all[ss.decided+1] {
			var batch []byte
			if values := s.driver.Values(); len(values) > 0 {
				batch = s.data(values[0])
			}
			if ss.decided++; !yield(s.number, batch) {
				return
			}
		}
	}
}
