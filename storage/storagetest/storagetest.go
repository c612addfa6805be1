// Package storagetest checks that a [storage.Store] keeps the contract that the
// log relies on. It cannot check that a write survives a loss of power.
package storagetest

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// Opener opens one and the same store, which is empty at first. The suite
// closes the store before it calls the Opener again, and at the end.
type Opener func() (storage.Store, error)

// Run runs the suite as subtests of t. It calls fresh once for each.
func Run(t *testing.T, fresh func(t *testing.T) Opener) {
	for _, test := range []struct {
		name string
		run  func(*subject)
	}{
		{"GivesBackWhatWasWritten", givesBackWhatWasWritten},
		{"DecisionsKeepToTheirLimits", decisionsKeepToTheirLimits},
		{"RefusesABadWriteWhole", refusesABadWriteWhole},
		{"MarksNeverFall", marksNeverFall},
		{"WritingAgainReplaces", writingAgainReplaces},
		{"CompactionDropsSlots", compactionDropsSlots},
		{"ASnapshotSkipsFarAhead", aSnapshotSkipsFarAhead},
		{"DecisionsRunBesideWrites", decisionsRunBesideWrites},
		{"SnapshotsReadBack", snapshotsReadBack},
		{"AWrongSnapshotIsDamage", aWrongSnapshotIsDamage},
		{"OnlyTheRecordedSnapshotOutlastsARestart", onlyTheRecordedSnapshotOutlastsARestart},
		{"AnEndedSnapshotTakesNoMore", anEndedSnapshotTakesNoMore},
		{"SnapshotsAreWrittenSideBySide", snapshotsAreWrittenSideBySide},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := &subject{T: t, open: fresh(t)}
			s.reopen()
			t.Cleanup(s.close)
			test.run(s)
		})
	}
}

// subject is a store under test.
type subject struct {
	*testing.T
	open  Opener
	store storage.Store
}

func (s *subject) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *subject) close() {
	s.Helper()
	if store := s.store; store != nil {
		s.store = nil
		s.must(store.Close())
	}
}

func (s *subject) reopen() {
	s.Helper()
	s.close()
	store, err := s.open()
	s.must(err)
	s.store = store
}

func (s *subject) write(w log.Write) {
	s.Helper()
	s.must(s.store.Write(&w))
}

// holds checks all that the store holds, before and after a restart.
func (s *subject) holds(want log.Stored, decided ...log.Batch) {
	s.Helper()
	for _, when := range []string{"before a restart", "after a restart"} {
		got, err := s.store.Load()
		if s.must(err); !reflect.DeepEqual(got, want) {
			s.Fatalf("%s it loads %.40v, want %.40v", when, got, want)
		}
		batches, err := s.store.Decisions(want.Compacted+1, 1000, 1<<30)
		if s.must(err); len(batches)+len(decided) > 0 && !reflect.DeepEqual(batches, decided) {
			s.Fatalf("%s the decisions are %.40v, want %.40v", when, batches, decided)
		}
		for _, from := range []uint64{want.Compacted, want.Decided + 1} {
			if batches, err := s.store.Decisions(from, 1000, 1<<30); from > 0 && (batches != nil || err != nil) {
				s.Fatalf("%s slot %d gives %.40v, %v", when, from, batches, err)
			}
		}
		s.reopen()
	}
}

func batch(slot uint64, value byte, size int) log.Batch {
	return log.Batch{Slot: slot, Value: rounds.Value{value}, Data: bytes.Repeat([]byte{value}, size)}
}

// deciding returns a write that stores batches, and decides and retires their slots.
func deciding(batches ...log.Batch) log.Write {
	w := log.Write{Batches: batches}
	for _, b := range batches {
		w.Decisions, w.Retired = append(w.Decisions, log.Decision{Slot: b.Slot, Value: b.Value}), b.Slot
	}
	return w
}

// run returns batches of 100 bytes for the slots from 1 to last.
func run(last uint64) (batches []log.Batch) {
	for slot := range last {
		batches = append(batches, batch(slot+1, byte(slot+1), 100))
	}
	return batches
}
