package storage

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/heardof/heardof/internal/testkit"
)

// evict drops a store's files from the kernel's cache.
func evict(tb testing.TB, dir string) {
	for _, name := range []string{databaseName, journalName} {
		f, err := os.Open(filepath.Join(dir, name))
		testkit.Must(tb, err)
		testkit.Must(tb, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()))
	}
}

func timed(f func()) float64 {
	start := time.Now()
	f()
	return time.Since(start).Seconds()
}

func replay(tb testing.TB, s Store) {
	for slot := uint64(1); ; {
		batches, err := s.Decisions(slot, 256, 4<<20)
		if testkit.Must(tb, err); len(batches) == 0 {
			return
		}
		slot += uint64(len(batches))
	}
}

// BenchmarkColdStart opens and replays a log of 500 MiB with an empty cache and with
// a full one, and reads the file once for comparison. "evicted" is a replay after
// the cache has lost the file again, as it does if the file exceeds the memory.
func BenchmarkColdStart(b *testing.B) {
	for _, size := range []int{4 << 10, 128 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			dir, data := b.TempDir(), noise(size)
			s := steady{store: openUnsynced(b, dir)}
			for range (500 << 20) / size {
				testkit.Must(b, s.store.Write(s.next(data)))
			}
			testkit.Must(b, s.store.Close())
			restart := func() {
				store, err := Open(dir)
				testkit.Must(b, err)
				replay(b, store)
				testkit.Must(b, store.Close())
			}
			seconds := map[string]float64{}
			for b.Loop() {
				evict(b, dir)
				seconds["read-s"] += timed(func() {
					f, err := os.Open(filepath.Join(dir, databaseName))
					testkit.Must(b, err)
					_, err = io.Copy(io.Discard, f)
					testkit.Must(b, errors.Join(err, f.Close()))
				})
				seconds["warm-s"] += timed(restart)
				evict(b, dir)
				seconds["cold-s"] += timed(restart)
				store, err := Open(dir)
				testkit.Must(b, err)
				evict(b, dir)
				seconds["evicted-s"] += timed(func() { replay(b, store) })
				testkit.Must(b, store.Close())
			}
			for unit, sum := range seconds {
				b.ReportMetric(sum/float64(b.N), unit)
			}
		})
	}
}
