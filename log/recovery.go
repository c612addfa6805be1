package log

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// History reads stored decisions as a [Load] describes. It stops short, with no
// error, before one that is damaged.
type History func(from uint64, slots, bytes int) ([]Batch, error)

// New returns the replica that a store holds, or a new one if it is empty. It
// passes the snapshot and the slots decided since to apply before it returns,
// and keeps neither function. If the snapshot's file is damaged, leave it out of
// stored: the replica gets from its peers whatever it cannot read.
//
// The replica ignores events until its first Write is reported durable.
func New(cfg Config, stored Stored, history History, apply func(Commit) error) (*Replica, error) {
	r := &Replica{cfg: cfg, identity: stored.Identity, slots: map[uint64]*slot{}}
	r.cfg.Founders = slices.Sorted(slices.Values(cfg.Founders))
	c := &r.cfg.Snapshots
	c.Bytes, c.Commands = cmp.Or(c.Bytes, snapshotBytes), cmp.Or(c.Commands, snapshotCommands)
	c.ChunkBytes = cmp.Or(c.ChunkBytes, chunkBytes)
	switch self := &r.identity.Self; {
	case self.ID == "" && (cfg.ID == "" || cfg.Incarnation == 0):
		return nil, errors.New("a new replica needs an ID and an incarnation")
	case self.ID == "":
		*self, r.identity.Past.Whole = Member{ID: cfg.ID, Incarnation: cfg.Incarnation}, true
	case self.ID != cfg.ID:
		return nil, fmt.Errorf("it belongs to node %q, not to %q", self.ID, cfg.ID)
	default:
		if err := r.identity.takeUp(&cfg, stored.Writes); err != nil {
			return nil, err
		}
	}
	r.past, r.disk.began = r.identity.Past, stored.Writes
	if err := r.recover(&stored, history, apply); err != nil {
		return nil, err
	}
	r.identity.Session = r.nextSession()
	r.storeIdentity()
	r.started = true
	return r, nil
}

// nextSession returns a number above that of any start which this one knows of.
func (r *Replica) nextSession() uint64 {
	last := r.identity.Session
	if s := find(r.ledger.Sessions, r.identity.Self.Incarnation); s != nil {
		last = max(last, s.Number)
	}
	spread := sealer(0)
	spread.words(uint64(r.cfg.Incarnation))
	return max(last+1, r.cfg.Clock) + uint64(spread)%sessionSpread
}

// rebuilding reports whether the replica may begin only with a peer's snapshot.
func (r *Replica) rebuilding() bool { return r.cfg.Rebuild && r.decided == 0 }

func (r *Replica) recover(stored *Stored, history History, apply func(Commit) error) error {
	r.compaction.done = stored.Compacted
	if s := stored.Snapshot; s.Slot != 0 {
		r.snapshots.current = s
		if err := r.restore(s); err != nil {
			return err
		}
		if err := apply(Commit{Slot: s.Slot, Restore: &s}); err != nil {
			return err
		}
	}
	r.applied, r.disk.stable, r.disk.writing = r.decided, r.decided, r.decided
	if !r.identity.Formed {
		return r.startForming()
	}
	r.ledger.found(&r.identity.Founding)
	for _, b := range stored.Batches {
		s := r.slot(b.Slot)
		s.batches = append(s.batches, heldBatch{value: b.Value, data: b.Data, stored: true, pinned: true})
	}
	if err := r.replay(stored, history, apply); err != nil {
		return err
	}
	r.retired = min(stored.Retired, r.decided)
	r.forgotten, r.applied, r.disk.stable, r.disk.writing = r.retired, r.decided, r.decided, r.decided
	r.touch(r.decided)
	if r.decided < stored.Decided {
		r.mending = &mending{stored: *stored, bad: r.decided + 1}
		r.counts.Repairs++
	}
	r.noteConfiguration()
	if r.advanceEpoch(); r.mending != nil || r.out.Err != nil {
		return r.out.Err
	}
	return r.resumeVotes(stored)
}

// restore takes the log's own state from a snapshot.
func (r *Replica) restore(s Snapshot) error {
	l, err := decodeLedger(s.Ledger)
	if err != nil {
		return fmt.Errorf("the snapshot of slot %d: %w", s.Slot, err)
	}
	if r.ledger = l; r.identity.Formed {
		r.ledger.found(&r.identity.Founding)
	}
	r.decided, r.retired, r.forgotten = s.Slot, s.Slot, s.Slot
	r.touch(s.Slot)
	return nil
}

// replay commits the stored decisions, as far as they can be read.
func (r *Replica) replay(stored *Stored, history History, apply func(Commit) error) error {
	for r.decided < stored.Decided {
		batches, err := history(r.decided+1, catchUpSlots, catchUpBytes)
		if err != nil || len(batches) == 0 {
			return err
		}
		for _, b := range batches {
			if b.Slot != r.decided+1 || !wellFormed(b.Data) {
				return fmt.Errorf("the decision of slot %d is not one that this release can read", r.decided+1)
			}
			if b.Slot > stored.Retired {
				r.slot(b.Slot).decision = rounds.Some(b.Value)
				r.backlog += len(b.Data)
			}
			if err := apply(r.enter(b.Data)); err != nil {
				return err
			}
		}
	}
	return nil
}

// resumeVotes brings back the instances. Their messages go out again at the first tick.
func (r *Replica) resumeVotes(stored *Stored) error {
	if stored.Promise.Epoch == r.epoch.Epoch {
		r.phase = stored.Promise.Phase
	}
	if !r.epoch.seated {
		r.formerVotes = stored.Votes // of an earlier incarnation, if any
		return nil
	}
	for _, v := range stored.Votes {
		if v.Slot <= r.retired {
			continue
		}
		d, err := r.epoch.machine.Resume(r.epoch.seat, v.Record)
		if err != nil {
			return fmt.Errorf("slot %d: %w", v.Slot, err)
		}
		s := r.slot(v.Slot)
		r.install(s, d)
		s.retry = retry{}
	}
	return nil
}

// Salvage is for a replica, fresh from [New], whose cluster is gone for good. It
// returns the slots after the last known decision as if each had been decided
// the way this replica voted, up to the first in which it did not. A decision is
// stored later than it is acknowledged, so these may be acknowledged commands.
// The replica must not be used afterwards.
func (r *Replica) Salvage() (commits []Commit) {
	r.started = false
	seat, _ := r.epoch.seatOf(r.epoch.place(r.cfg.ID).Member)
	for _, v := range r.formerVotes {
		if d, err := r.epoch.machine.Resume(seat, v.Record); err == nil && v.Slot > r.decided {
			r.slot(v.Slot).driver = d
		}
	}
	for s := r.slots[r.decided+1]; s != nil && s.driver != nil; s = r.slots[r.decided+1] {
		var batch []byte
		if values := s.driver.Values(); len(values) > 0 {
			batch = s.data(values[0])
		}
		commits = append(commits, r.enter(batch))
	}
	return commits
}
