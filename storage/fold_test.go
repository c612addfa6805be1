package storage

import (
	"errors"
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"testing"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// slotKeys returns the keys of the votes, decisions and batches in the database.
func slotKeys(t *testing.T, b *Bolt) (keys []key) {
	t.Helper()
	testkit.Must(t, b.database.transact(false, func(tx *bbolt.Tx) error {
		return tx.Bucket(recordsBucket).ForEach(func(name, _ []byte) error {
			k, err := parseKey(name)
			if k.kind >= voteKind {
				keys = append(keys, k)
			}
			return err
		})
	}))
	return keys
}

func foldNow(t *testing.T, b *Bolt) {
	t.Helper()
	tail := b.currentTail()
	testkit.Must(t, b.checkpoint(nil, tail.sequence, tail.marks))
}

func TestRetiringLeavesOnlyTheDecidedBatch(t *testing.T) {
	for _, foldBetween := range []bool{false, true} {
		b, w := openTiny(t, t.TempDir()), &log.Write{Votes: []log.Vote{{Slot: 1}}}
		for i, size := range []int{10, 10, 3000, 3000} {
			w.Batches = append(w.Batches, log.Batch{Slot: 1, Value: valueOf(uint64(i + 1)), Data: noise(size)})
		}
		if testkit.Must(t, b.Write(w)); foldBetween {
			foldNow(t, b)
		}
		testkit.Must(t, b.Write(&log.Write{Decisions: []log.Decision{{Slot: 1, Value: valueOf(2)}}, Retired: 1}))
		foldNow(t, b)
		if got := slotKeys(t, b); !slices.Equal(got, []key{{kind: decisionKind, slot: 1}, {batchKind, 1, valueOf(2)}}) {
			t.Errorf("the database holds %v", got)
		}
	}
}

func TestCompactionIsTrimmedBitByBit(t *testing.T) {
	b := openTiny(t, t.TempDir())
	s, data := steady{store: b}, noise(64<<10)
	for range 101 {
		testkit.Must(t, b.Write(s.next(data)))
	}
	testkit.Must(t, b.Write(&log.Write{Snapshot: &log.Snapshot{Slot: 100}, Compacted: 100}))
	for left := len(slotKeys(t, b)); left > 2; {
		foldNow(t, b)
		before := left
		if left = len(slotKeys(t, b)); left >= before || before-left > 10 {
			t.Fatalf("a fold went from %d records to %d", before, left)
		}
	}
}

// countingDisk adds up the bytes that commits write.
type countingDisk struct {
	quickDisk
	written, size *int64
}

func (d countingDisk) commit(tx *bbolt.Tx) error {
	db, err := tx.DB(), d.quickDisk.commit(tx)
	stats := tx.Stats()
	*d.written += stats.GetPageAlloc()
	return errors.Join(err, db.View(func(tx *bbolt.Tx) error {
		*d.size = tx.Size()
		return nil
	}))
}

func TestSizeAndBytesWrittenDoNotGrowWithHistory(t *testing.T) {
	const each = 1 << 20
	var written, size int64
	b, err := open(countingDisk{written: &written, size: &size}, t.TempDir(), tuning{ring: 512 << 10, foldAt: 128 << 10, directAbove: 64 << 10})
	testkit.Must(t, err)
	s, data := steady{store: b, snapshotEach: each}, noise(101<<10)
	var first int64
	for lap := range 20 {
		written = 0
		for i := range 100 {
			_, err := s.step(data[:[]int{100, 3000, 9000, 35000, 100 << 10}[i%5]+lap])
			_, foldErr := b.settle()
			testkit.Must(t, errors.Join(err, foldErr))
		}
		if lap == 0 {
			first = written
		}
		if size > 4*each || written > first*11/10 || written == 0 {
			t.Fatalf("lap %d wrote %d bytes, the first %d, and the file has %d", lap, written, first, size)
		}
	}
	testkit.Must(t, b.Close())
}

func TestAWriteToTheJournalDoesNotAllocate(t *testing.T) {
	b, err := open(quickDisk{}, t.TempDir(), tuning{ring: 16 << 20, foldAt: 8 << 20, directAbove: 768 << 10}) // a fold would be counted too
	testkit.Must(t, err)
	s, data := steady{store: b}, noise(35<<10)
	if n := testing.AllocsPerRun(100, func() { err = errors.Join(err, b.Write(s.next(data))) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
	testkit.Must(t, errors.Join(err, b.Close()))
}

func TestAFullDatabaseStopsWritesAndLosesNone(t *testing.T) {
	dir := t.TempDir()
	b := openTiny(t, dir)
	b.database.bolt.MaxSize = 1
	s, written := steady{store: b}, uint64(0)
	var err error
	for ; err == nil; written++ {
		err = b.Write(s.next(noise(5000)))
	}
	wantError(t, err, bbolterrors.ErrMaxSizeReached, databaseName)
	testkit.Must(t, b.Close())
	if got, err := dump(openTiny(t, dir)); err != nil || got.Writes < written-1 || len(got.decided) != int(got.Writes)-1 {
		t.Errorf("%d writes were acknowledged, and it holds %d: %v", written-1, got.Writes, err)
	}
}

// stalledDisk holds up commits while its mutex is locked.
type stalledDisk struct {
	quickDisk
	*sync.Mutex
}

func (d stalledDisk) commit(tx *bbolt.Tx) error {
	d.Lock()
	defer d.Unlock()
	return d.quickDisk.commit(tx)
}

func TestWritesGoOnDuringAFoldUntilTheRingIsFull(t *testing.T) {
	d := stalledDisk{Mutex: &sync.Mutex{}}
	b, err := open(d, t.TempDir(), tiny)
	testkit.Must(t, err)
	d.Lock()
	s := steady{store: b}
	for range tiny.ring/blockSize - 1 {
		testkit.Must(t, b.Write(s.next(noise(100))))
	}
	done := make(chan error)
	go func() { done <- errors.Join(b.Write(s.next(noise(100))), b.Write(s.next(noise(100)))) }()
	for range 100 {
		if got, err := dump(b); err != nil || got.Writes != 15 || len(got.decided) != 14 {
			t.Errorf("with a full ring it holds %d writes: %v", got.Writes, err)
			break
		}
	}
	d.Unlock()
	testkit.Must(t, errors.Join(<-done, b.Close()))
}

func TestAReaderKeepsItsFramesWhileTheRingGoesRound(t *testing.T) {
	if runtime.GOOS == "windows" || bits.UintSize < 64 {
		t.Skip("the writes would wait for the reader, to grow bbolt's map")
	}
	b := openTiny(t, t.TempDir())
	s := steady{store: b}
	write := func(count int, data []byte) {
		for range count {
			testkit.Must(t, b.Write(s.next(data)))
			_, err := b.settle()
			testkit.Must(t, err)
		}
	}
	write(40, noise(100)) // from here on, frames take turns in the same memory
	foldNow(t, b)
	write(2, []byte("kept"))
	testkit.Must(t, b.read(func(v *view, _ marks, frames []frame) error {
		write(40, noise(100))
		if err := b.journal.overlay(v.changes, frames...); err != nil {
			return err
		}
		got, err := v.decided(41)
		if string(got.Data) != "kept" {
			t.Errorf("it read %q", got.Data)
		}
		return err
	}))
}
