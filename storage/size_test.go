//go:build unix

package storage

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
)

func mebibytes(tb testing.TB, path string) float64 {
	info, err := os.Stat(path)
	testkit.Must(tb, err)
	return float64(info.Size()) / (1 << 20)
}

// openUnsynced opens a store of the usual sizes, for measurements that syncs would only slow down.
func openUnsynced(tb testing.TB, dir string) *Bolt {
	b, err := open(quickDisk{}, dir, defaultTuning)
	testkit.Must(tb, err)
	tb.Cleanup(func() { testkit.Must(tb, b.Close()) })
	return b
}

// writeMixed writes about so many bytes in batches of a few 4 KiB commands, with
// now and then a batch of up to the size of data.
func writeMixed(tb testing.TB, s *steady, data []byte, bytes int) {
	for r := rand.New(rand.NewPCG(s.slot, 1)); bytes > 0; {
		size := (1 + r.IntN(8)) << 12
		if r.IntN(400*len(data)>>24) == 0 { // about half of all bytes
			size = 1 + r.IntN(len(data))
		}
		_, err := s.step(data[:size])
		testkit.Must(tb, err)
		bytes -= size
	}
}

func TestMixedSizesKeepTheDatabaseWithinFourTimesTheSnapshotInterval(t *testing.T) {
	const interval = 4 << 20
	b, err := open(quickDisk{}, t.TempDir(), tuning{ring: 1 << 20, foldAt: 128 << 10, directAbove: 48 << 10})
	testkit.Must(t, err)
	writeMixed(t, &steady{store: b, snapshotEach: interval}, noise(interval/4), 60*interval)
	var size int64 // without the 16 MiB by which bbolt grows the file in advance
	testkit.Must(t, errors.Join(b.database.transact(false, func(tx *bbolt.Tx) error { size = tx.Size(); return nil }), b.Close()))
	if size > 4*interval {
		t.Errorf("the database has %d bytes", size)
	}
}

// BenchmarkMixedSizes reports the database's size under a snapshot every 64 MiB.
// An operation writes 1 GiB.
func BenchmarkMixedSizes(b *testing.B) {
	store := openUnsynced(b, b.TempDir())
	s, data := &steady{store: store, snapshotEach: 64 << 20}, noise(16<<20)
	for b.Loop() {
		writeMixed(b, s, data, 1<<30)
		b.Logf("%.0f MiB", mebibytes(b, store.database.path))
	}
	b.ReportMetric(mebibytes(b, store.database.path), "db-MiB")
}

// BenchmarkCommitAfterCompaction measures folds while gigabytes of the database are
// free. An operation is 2 MiB of writes and their fold, without syncs.
func BenchmarkCommitAfterCompaction(b *testing.B) {
	for _, gibibytes := range []int{0, 4} {
		b.Run(fmt.Sprint(gibibytes, "GiB"), func(b *testing.B) {
			store := openUnsynced(b, b.TempDir())
			s, data := &steady{store: store}, noise(16<<20)
			writeMixed(b, s, data, gibibytes<<30)
			// Two snapshots compact all that, and further writes free its pages.
			s.snapshotEach = 64 << 20
			writeMixed(b, s, data, gibibytes<<29+192<<20)
			for _, size := range []int{128, 4 << 10, 32 << 10} {
				b.Run(fmt.Sprint(size), func(b *testing.B) { benchmarkFolds(b, store, s, data[:size]) })
			}
		})
	}
}

func benchmarkFolds(b *testing.B, store *Bolt, s *steady, data []byte) {
	var times []time.Duration
	before := userTime(b)
	for b.Loop() {
		for folding := false; !folding; {
			_, err := s.step(data)
			testkit.Must(b, err)
			store.mu.Lock()
			folding = store.folding
			store.mu.Unlock()
		}
		start := time.Now()
		_, err := store.settle()
		testkit.Must(b, err)
		times = append(times, time.Since(start))
	}
	b.ReportMetric((userTime(b)-before).Seconds()*1000/float64(b.N), "user-ms/op")
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "fold-p50-ms")
	b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "fold-p99-ms")
}

func userTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	testkit.Must(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano())
}
