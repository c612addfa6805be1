package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// History reads stored decisions as a [Load] describes.
type History func(from uint64, slots, bytes int) ([]Batch, error)

// New returns the replica that a store holds, or a new one if it is empty. It
// reads the decided slots through history and passes their commands to apply
// before it returns, and keeps neither function.
//
// The replica ignores events until its first Write is reported durable.
func New(cfg Config, stored Stored, history History, apply func(Commit) error) (*Replica, error) {
	r := &Replica{cfg: cfg, identity: stored.Identity, slots: map[uint64]*slot{}}
	r.cfg.Founders = slices.Sorted(slices.Values(cfg.Founders))
	switch self := &r.identity.Self; {
	case self.ID == "" && (cfg.ID == "" || cfg.Incarnation == 0):
		return nil, errors.New("a new replica needs an ID and an incarnation")
	case self.ID == "":
		*self = Member{ID: cfg.ID, Incarnation: cfg.Incarnation}
	case self.ID != cfg.ID:
		return nil, fmt.Errorf("it belongs to node %q, not to %q", self.ID, cfg.ID)
	}
	r.identity.Session = max(r.identity.Session+1, cfg.Clock)
	r.storeIdentity()

	var err error
	if r.identity.Formed {
		err = r.recover(stored, history, apply)
	} else {
		err = r.startForming()
	}
	if err != nil {
		return nil, err
	}
	r.started = true
	return r, nil
}

func (r *Replica) recover(stored Stored, history History, apply func(Commit) error) error {
	if err := r.enterFirstEpoch(); err != nil {
		return err
	}
	r.retired, r.forgotten = stored.Retired, stored.Retired
	for _, b := range stored.Batches {
		s := r.slot(b.Slot)
		s.batches = append(s.batches, heldBatch{value: b.Value, data: b.Data, stored: true, pinned: true})
	}
	for r.decided < stored.Decided {
		batches, err := history(r.decided+1, catchUpSlots, catchUpBytes)
		if err != nil {
			return err
		}
		if len(batches) == 0 {
			return fmt.Errorf("the decision of slot %d is missing", r.decided+1)
		}
		for _, b := range batches {
			if err := r.replay(b, apply); err != nil {
				return err
			}
		}
	}
	r.applied, r.disk.stable, r.disk.writing = r.decided, r.decided, r.decided
	r.touch(r.decided)
	if stored.Promise.Epoch == r.epoch.number {
		r.phase = stored.Promise.Phase
	}
	for _, v := range stored.Votes {
		if err := r.resume(v); err != nil {
			return fmt.Errorf("slot %d: %w", v.Slot, err)
		}
	}
	return nil
}

func (r *Replica) replay(b Batch, apply func(Commit) error) error {
	if b.Slot != r.decided+1 || !wellFormed(b.Data) {
		return fmt.Errorf("the decision of slot %d is damaged", r.decided+1)
	}
	r.decided++
	if b.Slot > r.retired {
		s := r.slot(b.Slot)
		s.decision = rounds.Some(b.Value)
		r.backlog += len(b.Data)
	}
	return apply(r.enter(b.Slot, b.Data))
}

// resume brings back an instance. Its messages go out again at the first tick.
func (r *Replica) resume(v Vote) error {
	d, err := r.epoch.machine.Resume(r.epoch.seat, v.Record)
	if err != nil {
		return err
	}
	s := r.slot(v.Slot)
	r.install(s, d)
	s.retry = retry{}
	return nil
}
