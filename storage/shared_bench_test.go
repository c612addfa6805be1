//go:build unix

package storage

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	testkit.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// voter makes a group's writes without allocating. Each votes for a slot and
// decides the one before, and the log is compacted every 512 slots.
type voter struct {
	group    *Group
	write    log.Write
	snapshot log.Snapshot
}

func newVoter(b *testing.B, s *Shared, name string, data []byte) *voter {
	g, err := s.Group(name)
	testkit.Must(b, err)
	identity := &log.Identity{Self: log.Member{ID: string(noise(300))}}
	return &voter{group: g, write: log.Write{Identity: identity, Batches: []log.Batch{{Data: data}}, Votes: []log.Vote{{Record: noise(48)}}}}
}

func (v *voter) next() *log.Write {
	w, batch := &v.write, &v.write.Batches[0]
	if batch.Slot > 0 {
		w.Identity, w.Decisions, w.Retired = nil, append(w.Decisions[:0], log.Decision{Slot: batch.Slot, Value: batch.Value}), batch.Slot
	}
	if w.Snapshot = nil; batch.Slot%512 == 511 {
		w.Compacted, v.snapshot.Slot, w.Snapshot = v.snapshot.Slot, w.Retired, &v.snapshot
	}
	batch.Slot++
	w.Number, w.Votes[0].Slot = batch.Slot, batch.Slot
	binary.BigEndian.PutUint64(batch.Value[:], batch.Slot)
	return w
}

// keepWriting has each voter make so many writes, one after the other.
func keepWriting(b *testing.B, voters []*voter, writes int) {
	var all sync.WaitGroup
	all.Add(len(voters))
	for _, v := range voters {
		left := writes
		var done func(error)
		done = func(err error) {
			if err != nil {
				b.Error(err)
			}
			if left--; left < 0 || err != nil {
				all.Done()
			} else {
				v.group.Begin(v.next(), done)
			}
		}
		done(nil)
	}
	all.Wait()
}

func manyVoters(b *testing.B, dir string, groups, size int) (*Shared, []*voter) {
	s, err := OpenShared(dir)
	testkit.Must(b, err)
	voters, data := make([]*voter, groups), noise(size)
	for i := range voters {
		voters[i] = newVoter(b, s, fmt.Sprint("shard-", i), data)
	}
	return s, voters
}

// BenchmarkSharedWrite reports the processor time of a write, with its share of syncs, folds and compaction.
func BenchmarkSharedWrite(b *testing.B) {
	for _, c := range []struct{ groups, size int }{{64, 2400}, {256, 600}, {1000, 160}, {10000, 160}} {
		b.Run(fmt.Sprintf("groups=%d/bytes=%d", c.groups, c.size), func(b *testing.B) {
			s, voters := manyVoters(b, b.TempDir(), c.groups, c.size)
			writes, start := b.N/c.groups+1, processorTime(b)
			b.ReportAllocs()
			b.ResetTimer()
			keepWriting(b, voters, writes)
			testkit.Must(b, s.Close())
			b.ReportMetric(float64(processorTime(b)-start)/float64(writes*c.groups), "cpu-ns/write")
		})
	}
}

// BenchmarkSharedStart opens a store of 10,000 groups, and opens and loads each.
func BenchmarkSharedStart(b *testing.B) {
	dir := b.TempDir()
	s, voters := manyVoters(b, dir, 10000, 160)
	keepWriting(b, voters, 20)
	testkit.Must(b, s.Close())
	start := processorTime(b)
	b.ResetTimer()
	for range b.N {
		s, err := OpenShared(dir)
		testkit.Must(b, err)
		for _, name := range s.Groups() {
			g, err := s.Group(name)
			testkit.Must(b, err)
			_, err = g.Load()
			testkit.Must(b, err)
			_, err = g.Decisions(1, 100, 1<<20)
			testkit.Must(b, err)
		}
		testkit.Must(b, s.Close())
	}
	b.ReportMetric(float64(processorTime(b)-start)/float64(b.N)/1e6, "cpu-ms/op")
}

// BenchmarkSharedNeighbour times one group's small writes while another group keeps making large ones.
func BenchmarkSharedNeighbour(b *testing.B) {
	for _, size := range []int{0, 512 << 10, 4 << 20, 64 << 20} {
		b.Run(fmt.Sprint("bytes=", size), func(b *testing.B) {
			s, small := manyVoters(b, b.TempDir(), 1, 160)
			large, stop, stopped := newVoter(b, s, "large", noise(size)), make(chan struct{}), make(chan struct{})
			var smallTimes, largeTimes []time.Duration
			timed := func(v *voter, times *[]time.Duration) {
				start := time.Now()
				if err := v.group.Write(v.next()); err != nil {
					b.Error(err)
				}
				*times = append(*times, time.Since(start))
			}
			go func() {
				defer close(stopped)
				for {
					timed(large, &largeTimes)
					select {
					case <-stop:
						return
					default:
					}
				}
			}()
			for range b.N {
				timed(small[0], &smallTimes)
			}
			close(stop)
			<-stopped
			testkit.Must(b, s.Close())
			for unit, times := range map[string][]time.Duration{"small": smallTimes, "large": largeTimes} {
				slices.Sort(times)
				b.ReportMetric(times[len(times)*99/100].Seconds()*1e3, unit+"-p99-ms")
				b.ReportMetric(times[len(times)-1].Seconds()*1e3, unit+"-max-ms")
			}
		})
	}
}
