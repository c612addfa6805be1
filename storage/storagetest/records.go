package storagetest

import (
	"errors"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

func vote(slot uint64, record string) log.Vote { return log.Vote{Slot: slot, Record: []byte(record)} }

func givesBackWhatWasWritten(s *subject) {
	s.holds(log.Stored{})
	want := log.Stored{
		Writes:   2,
		Identity: log.Identity{Self: log.Member{ID: "a", Incarnation: 7}, Session: 3},
		Promise:  log.Promise{Epoch: 1, Phase: 9},
		Decided:  2, Retired: 1,
		Votes:   []log.Vote{vote(2, "two"), vote(3, "later")},
		Batches: []log.Batch{batch(2, 1, 10), batch(3, 1, 9<<20), batch(3, 2, 10)},
	}
	won, lostSmall, lostLarge := batch(1, 2, 5000), batch(1, 1, 10), batch(1, 3, 5000)
	s.write(log.Write{
		Number: 1, Identity: &want.Identity, Promise: &want.Promise,
		Batches: []log.Batch{want.Batches[1], won, lostSmall, lostLarge, want.Batches[0]},
		Votes:   []log.Vote{vote(3, "earlier"), vote(1, "one"), want.Votes[0]},
	})
	s.write(log.Write{
		Number: 2, Batches: want.Batches[2:], Votes: want.Votes[1:],
		Decisions: []log.Decision{{Slot: 1, Value: won.Value}, {Slot: 2}}, Retired: 1,
	})
	s.holds(want, won, log.Batch{Slot: 2})
}

func decisionsKeepToTheirLimits(s *subject) {
	all := run(5)
	s.write(deciding(all...))
	for _, test := range []struct{ from, slots, bytes, want int }{
		{1, 9, 9999, 5}, {2, 2, 9999, 2}, {1, 9, 1, 1}, {1, 9, 200, 2}, {1, 9, 201, 3}, {5, 9, 9999, 1},
	} {
		got, err := s.store.Decisions(uint64(test.from), test.slots, test.bytes)
		if s.must(err); !reflect.DeepEqual(got, all[test.from-1:][:test.want]) {
			s.Errorf("%+v gave %.10v", test, got)
		}
	}
}

func refusesABadWriteWhole(s *subject) {
	first, snapshot, ahead := deciding(run(4)...), s.snapshot(2, "two"), s.snapshot(9, "nine")
	first.Snapshot, first.Retired, first.Compacted = &snapshot, 3, 1
	s.write(first)
	for name, w := range map[string]log.Write{
		"a gap":                           {Decisions: []log.Decision{{Slot: 6}}},
		"a gap within":                    {Decisions: []log.Decision{{Slot: 5}, {Slot: 7}}},
		"retiring the undecided":          {Retired: 5},
		"compacting beyond the snapshot":  {Compacted: 3},
		"compacting the unretired":        {Snapshot: &log.Snapshot{Slot: 4}, Compacted: 4},
		"skipping without compacting":     {Snapshot: &ahead, Retired: 9},
		"a snapshot before the compacted": {Snapshot: &log.Snapshot{}},
	} {
		w.Number, w.Promise, w.Votes = 1, &log.Promise{Phase: 1}, []log.Vote{vote(20, "vote")}
		if s.store.Write(&w) == nil {
			s.Fatalf("%s was taken", name)
		}
		s.holds(log.Stored{Snapshot: snapshot, Decided: 4, Retired: 3, Compacted: 1, Batches: run(4)[3:]}, run(4)[1:]...)
	}
}

func marksNeverFall(s *subject) {
	s.write(deciding(run(4)...))
	snapshot := s.snapshot(3, "three")
	s.write(log.Write{Snapshot: &snapshot, Compacted: 2})
	s.write(log.Write{Retired: 1, Compacted: 1, Votes: []log.Vote{vote(4, "retired")}, Batches: []log.Batch{batch(2, 9, 9), batch(4, 9, 9)}})
	s.holds(log.Stored{Snapshot: snapshot, Decided: 4, Retired: 4, Compacted: 2}, run(4)[2:]...)
}

func writingAgainReplaces(s *subject) {
	s.write(deciding(batch(1, 1, 10), batch(2, 2, 9000), batch(3, 3, 10)))
	s.write(log.Write{Batches: []log.Batch{batch(4, 4, 10)}})
	s.reopen()
	s.write(log.Write{Batches: []log.Batch{batch(2, 2, 30)}})
	again := deciding(batch(1, 1, 9000), batch(2, 2, 10))
	again.Batches = append(again.Batches, batch(4, 4, 20))
	s.write(again)
	s.holds(log.Stored{Decided: 3, Retired: 3, Batches: again.Batches[2:]}, batch(1, 1, 9000), batch(2, 2, 10), batch(3, 3, 10))
}

func compactionDropsSlots(s *subject) {
	all := run(6)
	s.write(deciding(all[:4]...))
	s.reopen()
	snapshot, w := s.snapshot(4, "four"), deciding(all[1:]...)
	w.Snapshot, w.Compacted = &snapshot, 3
	s.write(w)
	s.holds(log.Stored{Snapshot: snapshot, Decided: 6, Retired: 6, Compacted: 3}, all[3:]...)
}

func aSnapshotSkipsFarAhead(s *subject) {
	const far = 1 << 50
	s.write(deciding(run(2)...))
	s.write(log.Write{Votes: []log.Vote{vote(3, "skipped"), vote(far+2, "kept")}, Batches: []log.Batch{batch(3, 1, 10)}})
	snapshot, next := s.snapshot(far, "far"), batch(far+1, 1, 10)
	s.write(log.Write{Snapshot: &snapshot, Retired: far, Compacted: far})
	want := log.Stored{Snapshot: snapshot, Decided: far, Retired: far, Compacted: far, Votes: []log.Vote{vote(far+2, "kept")}}
	s.holds(want)
	s.write(deciding(next))
	want.Decided, want.Retired = far+1, far+1
	s.holds(want, next)
}

func decisionsRunBesideWrites(s *subject) {
	const slots = 200
	of := func(slot uint64) log.Batch { return batch(slot, byte(slot), int(slot%7*50_000+1)) }
	var written atomic.Uint64
	var writer sync.WaitGroup
	var writeErr error
	defer writer.Wait()
	writer.Go(func() {
		for slot := uint64(1); slot <= slots; slot++ {
			w := deciding(of(slot))
			writeErr = errors.Join(writeErr, s.store.Write(&w))
			written.Store(slot)
		}
	})
	for next := uint64(1); next <= slots; {
		due := written.Load()
		batches, err := s.store.Decisions(next, 3, 1<<20)
		if s.must(err); len(batches) == 0 && next <= due {
			s.Fatalf("slot %d is absent after its write", next)
		}
		for _, b := range batches {
			if !reflect.DeepEqual(b, of(next)) {
				s.Fatalf("slot %d is %.10v", next, b)
			}
			next++
		}
	}
	writer.Wait()
	s.must(writeErr)
}
