package load

import (
	"runtime"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/heardof/heardof/bench/internal/results"
)

const longest = 10 * time.Minute

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, longest.Microseconds(), 3) }

func record(h *hdrhistogram.Histogram, d time.Duration, times uint64) {
	_ = h.RecordValues(min(max(d, time.Microsecond), longest).Microseconds(), int64(times)) // within its range
}

func percentile(h *hdrhistogram.Histogram, p float64) time.Duration {
	return time.Duration(h.ValueAtPercentile(p)) * time.Microsecond
}

// recorder spreads clients over several histograms for each core, so that two
// seldom want the same lock. One for each client would outweigh the system's memory.
type recorder struct{ shards []shard }

type shard struct {
	mu                    sync.Mutex
	latencies             *hdrhistogram.Histogram
	counted               uint64 // completed within the measured time
	writes, reads, failed uint64
	failure               error
	_                     [64]byte // keeps neighbours off this cache line
}

func newRecorder() *recorder {
	r := &recorder{shards: make([]shard, min(8*runtime.GOMAXPROCS(0), 128))}
	for i := range r.shards {
		r.shards[i].latencies = newHistogram()
	}
	return r
}

func (r *recorder) shard(client int) *shard { return &r.shards[client%len(r.shards)] }

// succeed records n operations that took the same time.
func (s *shard) succeed(read bool, n uint64, took time.Duration, timed, counted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if read {
		s.reads += n
	} else {
		s.writes += n
	}
	if timed {
		record(s.latencies, took, n)
	}
	if counted {
		s.counted += n
	}
}

func (s *shard) abandon(waited time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	record(s.latencies, waited, 1)
}

func (s *shard) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed++; s.failure == nil {
		s.failure = err
	}
}

func (r *recorder) counted() (n uint64) {
	for i := range r.shards {
		s := &r.shards[i]
		s.mu.Lock()
		n += s.counted
		s.mu.Unlock()
	}
	return n
}

// sum may be called once the clients have stopped.
func (r *recorder) sum(run *results.Run) {
	all := newHistogram()
	for i := range r.shards {
		s := &r.shards[i]
		all.Merge(s.latencies)
		run.Acknowledged += s.writes
		run.Answered += s.reads
		run.Failed += s.failed
		if s.failure != nil && run.FirstFailure == "" {
			run.FirstFailure = s.failure.Error()
		}
	}
	run.P50, run.P99, run.P999 = percentile(all, 50), percentile(all, 99), percentile(all, 99.9)
}
