package rsm

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// surveySlots and surveyBytes bound one read of a survivor's log.
const surveySlots, surveyBytes = 1024, 4 << 20

// decisions returns those from a slot on, up to the first that is missing or damaged.
func (s *survivor) decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	batches, err := s.store.Decisions(from, slots, bytes)
	if err != nil && !errors.Is(err, ErrDamaged) {
		return nil, fmt.Errorf("%s: %w", s.dir, err)
	}
	for i, b := range batches {
		if noop := len(b.Data) == 0 && b.Value == (log.Batch{}).Value; !noop && sha256.Sum256(b.Data) != b.Value {
			return batches[:i], nil
		}
	}
	return batches, nil
}

// sameHistory refuses two directories whose logs must not be mixed. Old copies that have formed a
// quorum by themselves keep the cluster's ID, and show only in a slot that both directories still have.
func sameHistory(a, b *survivor) error {
	if a.cluster != b.cluster {
		return fmt.Errorf("%v belongs to cluster %v, and %v to cluster %v; give the directories of one", a, a.cluster, b, b.cluster)
	}
	for slot := max(a.stored.Compacted, b.stored.Compacted) + 1; slot <= min(a.stored.Decided, b.stored.Decided); {
		ours, errA := a.decisions(slot, surveySlots, surveyBytes)
		theirs, errB := b.decisions(slot, surveySlots, surveyBytes)
		if err := errors.Join(errA, errB); err != nil {
			return err
		}
		both := min(len(ours), len(theirs))
		for i := range both {
			if ours[i].Value != theirs[i].Value {
				return fmt.Errorf("%v and %v decided different commands in slot %d, so old copies have run as a cluster of their own; "+
					"give only the directories of the one that clients used", a, b, ours[i].Slot)
			}
		}
		slot += uint64(max(both, 1)) // a damaged slot cannot be compared
	}
	return nil
}

// decisions returns those from a slot on, and the first survivor that has them. None is no error.
func (p *pool) decisions(from uint64, slots, bytes int) ([]log.Batch, *survivor, error) {
	for _, s := range p.survivors {
		if batches, err := s.decisions(from, slots, bytes); err != nil || len(batches) > 0 {
			return batches, s, err
		}
	}
	return nil, nil, nil
}

// followLog takes the decisions after the snapshot, up to the first that no survivor has.
func (p *pool) followLog() error {
	var sources []*survivor
	for {
		batches, s, err := p.decisions(p.decided+1, surveySlots, surveyBytes)
		if err != nil {
			return err
		}
		if s == nil {
			break
		}
		if p.decided += uint64(len(batches)); !slices.Contains(sources, s) {
			sources = append(sources, s)
		}
	}
	for _, s := range p.survivors {
		switch last := s.stored.Decided; {
		case last > p.decided:
			p.note("Lost slots %d to %d, which %v knew to be decided, as no directory has slot %d intact.", p.decided+1, last, s, p.decided+1)
		case slices.Contains(sources, s):
			p.note("Took decided slots from %v, whose log ends at slot %d.", s, last)
		default:
			p.note("Needed no decided slot from %v, whose log ends at slot %d.", s, last)
		}
	}
	return nil
}

// storeOf returns a survivor's store as it would be, had that been a full member and caught up with the pool.
func (p *pool) storeOf(s *survivor) storage.Store {
	stored := s.stored
	stored.Snapshot, stored.Compacted, stored.Decided, stored.Retired = p.snapshot, p.snapshot.Slot, p.decided, p.decided
	// Votes that lie beyond a gap in the log are of no use.
	useless := func(slot uint64) bool { return slot <= p.decided || s.stored.Decided > p.decided }
	stored.Votes = slices.DeleteFunc(slices.Clone(stored.Votes), func(v log.Vote) bool { return useless(v.Slot) })
	stored.Batches = slices.DeleteFunc(slices.Clone(stored.Batches), func(b log.Batch) bool { return useless(b.Slot) })
	asFullMember(&stored.Identity)
	files := s.store
	if p.base != nil {
		files = p.base.store
	}
	return pooledStore{files, p, stored}
}

// pooledStore opens the snapshot in the Store that has it, and reads the rest from the pool.
type pooledStore struct {
	storage.Store
	pool   *pool
	stored log.Stored
}

func (s pooledStore) Load() (log.Stored, error) { return s.stored, nil }

func (s pooledStore) Decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	batches, _, err := s.pool.decisions(from, slots, bytes)
	return batches, err
}
