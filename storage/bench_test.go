package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// steady writes as a replica does under load: a batch, its vote, and the end of
// the slot before. Every snapshotEach bytes it compacts to the previous snapshot.
type steady struct {
	store        Store
	snapshotEach int
	state        []byte // the snapshots' contents

	write    log.Write
	slot     uint64
	since    int
	snapshot log.Snapshot
}

var voteRecord = make([]byte, 60)

func valueOf(slot uint64) (v rounds.Value) {
	binary.BigEndian.PutUint64(v[:], slot)
	return v
}

// next returns a write that is valid until the next call.
func (s *steady) next(data []byte) *log.Write {
	w := &s.write
	s.slot++
	*w = log.Write{
		Number:    s.slot,
		Batches:   append(w.Batches[:0], log.Batch{Slot: s.slot, Value: valueOf(s.slot), Data: data}),
		Votes:     append(w.Votes[:0], log.Vote{Slot: s.slot, Record: voteRecord}),
		Decisions: w.Decisions[:0],
		Retired:   s.slot - 1,
	}
	if s.slot > 1 {
		w.Decisions = append(w.Decisions, log.Decision{Slot: s.slot - 1, Value: valueOf(s.slot - 1)})
	}
	return w
}

// step makes one write and returns how long it took.
func (s *steady) step(data []byte) (_ time.Duration, err error) {
	w, old := s.next(data), s.snapshot
	if s.since += len(data); s.snapshotEach > 0 && s.since >= s.snapshotEach {
		if s.snapshot, err = saveSnapshot(s.store, w.Retired, s.state); err != nil {
			return 0, err
		}
		s.since, w.Snapshot, w.Compacted = 0, &s.snapshot, old.Slot
	}
	start := time.Now()
	err = s.store.Write(w)
	took := time.Since(start)
	if err == nil && w.Snapshot != nil {
		err = s.store.RemoveSnapshot(old)
	}
	return took, err
}

func saveSnapshot(store Store, slot uint64, contents []byte) (log.Snapshot, error) {
	w, err := store.CreateSnapshot(slot, []byte("ledger"))
	if err != nil {
		return log.Snapshot{}, err
	}
	defer w.Abort()
	if _, err := w.Write(contents); err != nil {
		return log.Snapshot{}, err
	}
	return w.Commit()
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// BenchmarkWrite has three stores share a disk. An operation is one write to each.
func BenchmarkWrite(b *testing.B) {
	for _, size := range []int{128, 2 << 10, 35 << 10, 128 << 10, 512 << 10, 1 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) { benchmarkWrite(b, size, defaultTuning) })
	}
}

func benchmarkWrite(b *testing.B, size int, t tuning) {
	const stores = 3
	data, times, errs := noise(size), make([]time.Duration, stores*b.N), make([]error, stores)
	var writers []*steady
	for range stores {
		store, err := open(osDisk{}, b.TempDir(), t)
		testkit.Must(b, err)
		b.Cleanup(func() { testkit.Must(b, store.Close()) })
		writers = append(writers, &steady{store: store, snapshotEach: 64 << 20})
	}
	b.ReportAllocs()
	b.SetBytes(int64(size))
	b.ResetTimer()
	var running sync.WaitGroup
	for i, s := range writers {
		running.Go(func() {
			for n := 0; n < b.N && errs[i] == nil; n++ {
				times[i*b.N+n], errs[i] = s.step(data)
			}
		})
	}
	running.Wait()
	b.StopTimer()
	testkit.Must(b, errors.Join(errs...))
	slices.Sort(times)
	for unit, rank := range map[string]int{"p50-µs": 500, "p99-µs": 990, "p99.9-µs": 999} {
		b.ReportMetric(float64(times[len(times)*rank/1000].Microseconds()), unit)
	}
}

// BenchmarkDecisions reads answers of 4 MiB for a peer that is catching up.
func BenchmarkDecisions(b *testing.B) {
	store, err := Open(b.TempDir())
	testkit.Must(b, err)
	s, data := steady{store: store}, noise(32<<10)
	for range 1025 {
		testkit.Must(b, store.Write(s.next(data)))
	}
	b.SetBytes(4 << 20)
	for n := uint64(0); b.Loop(); n++ {
		if batches, err := store.Decisions(n%8*128+1, 256, 4<<20); err != nil || len(batches) != 128 {
			b.Fatal(len(batches), err)
		}
	}
	testkit.Must(b, store.Close())
}
