package log

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/forming"
	"github.com/heardof/heardof/log/internal/ledger"
)

// History reads stored decisions as a [Load] describes. It stops short, with no
// error, before one that is damaged. The replica also takes a batch for damaged that does
// not match its digest.
type History func(from uint64, slots, bytes int) ([]Batch, error)

// New returns the replica that a store holds, or a new one if it is empty. It
// passes the snapshot and the slots decided since to apply before it returns,
// and keeps neither function. If the snapshot's file is damaged, leave it out of
// stored: the replica gets from its peers whatever it cannot read.
//
// The replica ignores events until its first Write is reported durable.
func New(cfg Config, stored Stored, history History, apply func(Commit) error) (*Replica, error) {
	if stored.Snapshot.Slot == 0 {
		stored.Snapshot = Snapshot{}
	}
	r, err := assemble(&cfg, &stored)
	if err != nil {
		return nil, err
	}
	if s := stored.Snapshot; s.Slot != 0 {
		if err := r.restore(s); err != nil {
			return nil, err
		}
		if c, ok := r.witness.PassRestore(Commit{Slot: s.Slot, Restore: &s}); ok {
			if err := apply(c); err != nil {
				return nil, err
			}
		}
	}
	if r.identity.Formed() {
		err = r.recover(&stored, history, apply)
	} else {
		r.slots.Replayed(stored.Snapshot.Slot)
		r.forming, err = forming.New(forming.Config{
			Mode: cfg.Mode, Founders: slices.Sorted(slices.Values(cfg.Founders)), Algorithm: cfg.Algorithm, Resolve: cfg.Resolve,
			Pin: cfg.Cluster, RedialTicks: cfg.RedialTicks, Seed: stored.Snapshot, Witness: cfg.Witness || cfg.NoFSM, Summons: cfg.Summons,
		}, r.out, r.peers, r.identity)
	}
	if err != nil {
		return nil, err
	}
	logged, _ := r.ledger.Session(r.peers.Self().Incarnation)
	r.control.Begin(r.identity.Begin(logged))
	return r, nil
}

// recover takes up the log after the snapshot, and the votes after the log.
func (r *Replica) recover(stored *Stored, history History, apply func(Commit) error) error {
	r.ledger.Found(r.identity.Founding())
	r.slots.Hold(stored.Batches)
	if err := r.replay(stored, history, apply); err != nil {
		return err
	}
	r.slots.Replayed(stored.Retired)
	if r.mended = r.slots.Decided() < stored.Decided; r.mended {
		r.mending = catchup.Mend(*stored, r.slots.Decided()+1)
	}
	r.noteConfiguration()
	if r.advanceEpoch(); r.mending != nil || r.out.Err != nil {
		return r.out.Err
	}
	return r.slots.Resume(stored.Promise, stored.Votes)
}

// replay commits the stored decisions, as far as they can be read.
func (r *Replica) replay(stored *Stored, history History, apply func(Commit) error) error {
	for r.slots.Decided() < stored.Decided {
		decisions, err := history(r.slots.Decided()+1, catchup.AnswerSlots, catchup.AnswerBytes)
		if decisions = ledger.Intact(decisions); err != nil || len(decisions) == 0 {
			return err
		}
		for _, d := range decisions {
			if next := r.slots.Decided() + 1; d.Slot != next || !ledger.WellFormed(d.Data) {
				return fmt.Errorf("the decision of slot %d is not one that this release can read", next)
			}
			r.slots.Replay(d, stored.Retired)
			if c, ok := r.witness.Pass(r.enter(d.Slot, d.Data), len(d.Data)); ok {
				if err := apply(c); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Salvage is for a replica, fresh from [New], whose cluster is gone for good. It
// returns the slots after the last known decision as if each had been decided
// the way this replica voted, up to the first in which it did not. A decision is
// stored later than it is acknowledged, so these may be acknowledged commands.
// A witness returns none. The replica must not be used afterwards.
func (r *Replica) Salvage() (commits []Commit) {
	r.out.Fail(errors.New("the replica has been salvaged"))
	if r.forming != nil || r.witness.Stateless() {
		return nil
	}
	for slot, batch := range r.slots.Salvage() {
		commits = append(commits, r.enter(slot, batch))
	}
	return commits
}
