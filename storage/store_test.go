package storage

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// forEachStore gives a test a function that opens, or closes and reopens, one store.
func forEachStore(t *testing.T, test func(t *testing.T, reopen func() Store)) {
	t.Run("memory", func(t *testing.T) {
		m := &Memory{}
		test(t, func() Store { return m })
	})
	t.Run("bolt", func(t *testing.T) {
		dir := t.TempDir()
		var b *Bolt
		t.Cleanup(func() { must(t, b.Close()) })
		test(t, func() Store {
			if b != nil {
				must(t, b.Close())
			}
			var err error
			b, err = Open(dir)
			must(t, err)
			return b
		})
	})
}

func batch(slot uint64, value byte, size int) log.Batch {
	return log.Batch{Slot: slot, Value: rounds.Value{value}, Data: bytes.Repeat([]byte{value}, size)}
}

func decision(b log.Batch) log.Decision { return log.Decision{Slot: b.Slot, Value: b.Value} }

func TestAStoreGivesBackWhatWasWritten(t *testing.T) {
	forEachStore(t, func(t *testing.T, reopen func() Store) {
		self := log.Member{ID: "a", Incarnation: 7}
		want := log.Stored{
			Identity: log.Identity{Self: self, Session: 3, Founding: log.Founding{Founders: []log.Member{self}, Algorithm: "ute"}, Formed: true},
			Promise:  log.Promise{Epoch: 1, Phase: 9},
			Decided:  2, Retired: 1,
			Votes:   []log.Vote{{Slot: 2, Record: []byte("two")}, {Slot: 3, Record: []byte("later")}},
			Batches: []log.Batch{batch(2, 1, 10), batch(3, 1, 100_000), batch(3, 2, 10)},
		}
		won, lostSmall, lostLarge := batch(1, 2, 5000), batch(1, 1, 10), batch(1, 3, 5000)
		s := reopen()
		must(t, s.Write(&log.Write{
			Identity: &want.Identity, Promise: &want.Promise,
			Batches: append([]log.Batch{won, lostSmall, lostLarge}, want.Batches...),
			Votes:   []log.Vote{{Slot: 1, Record: []byte("one")}, want.Votes[0], {Slot: 3, Record: []byte("earlier")}},
		}))
		must(t, s.Write(&log.Write{
			Batches: want.Batches, Votes: want.Votes[1:], Decisions: []log.Decision{decision(won), {Slot: 2}}, Retired: 1,
		}))
		s = reopen()
		got, err := s.Load()
		if must(t, err); !reflect.DeepEqual(got, want) {
			t.Errorf("loaded %.40v, want %.40v", got, want)
		}
		decided, err := s.Decisions(1, 10, 1<<20)
		if must(t, err); !reflect.DeepEqual(decided, []log.Batch{won, {Slot: 2}}) {
			t.Errorf("the decisions are %.40v", decided)
		}
	})
}

func TestDecisionsKeepToTheirLimits(t *testing.T) {
	forEachStore(t, func(t *testing.T, reopen func() Store) {
		s, w := reopen(), &log.Write{Retired: 5}
		for slot := range uint64(5) {
			b := batch(slot+1, 1, 100)
			w.Batches, w.Decisions = append(w.Batches, b), append(w.Decisions, decision(b))
		}
		must(t, s.Write(w))
		for _, test := range []struct {
			from               uint64
			slots, bytes, want int
		}{{1, 9, 9999, 5}, {2, 2, 9999, 2}, {1, 9, 1, 1}, {1, 9, 201, 3}, {5, 9, 9999, 1}, {6, 9, 9999, 0}} {
			got, err := s.Decisions(test.from, test.slots, test.bytes)
			if must(t, err); len(got) != test.want || (len(got) > 0 && got[0].Slot != test.from) {
				t.Errorf("%+v gave %.10v", test, got)
			}
		}
	})
}

func TestAWriteThatLeavesAGapIsRefusedWhole(t *testing.T) {
	forEachStore(t, func(t *testing.T, reopen func() Store) {
		for _, w := range []*log.Write{{Decisions: []log.Decision{{Slot: 2}}}, {Retired: 1}} {
			w.Promise = &log.Promise{Phase: 1}
			if err := reopen().Write(w); err == nil {
				t.Errorf("%+v was taken", w)
			}
			if got, err := reopen().Load(); err != nil || !reflect.DeepEqual(got, log.Stored{}) {
				t.Errorf("it left %+v, %v", got, err)
			}
		}
	})
}
