package main

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// system is something that makes commands durable on a quorum.
type system interface {
	commit(ctx context.Context, cmd []byte) error
	nodes() int
	close() error
}

type result struct {
	nodes    int
	rate     float64 // commands a second
	p50, p99 time.Duration
	allocs   float64 // for each command, in the whole process
}

// measure runs closed-loop clients, and counts after a warm-up.
func measure(s system, o options) (result, error) {
	ctx, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	var (
		clients           sync.WaitGroup
		counting, stopped atomic.Bool
		mu                sync.Mutex
		latencies         = hdrhistogram.New(1, time.Minute.Microseconds(), 3)
	)
	for range o.clients {
		clients.Go(func() {
			for cmd := make([]byte, o.size); !stopped.Load(); {
				start := time.Now()
				if err := s.commit(context.Background(), cmd); err != nil {
					fail(err)
					return
				}
				if took := time.Since(start); counting.Load() {
					mu.Lock()
					_ = latencies.RecordValue(min(took, time.Minute).Microseconds()) // within its range
					mu.Unlock()
				}
			}
		})
	}
	var before, after runtime.MemStats
	time.Sleep(o.duration / 4)
	runtime.ReadMemStats(&before)
	start := time.Now()
	counting.Store(true)
	time.Sleep(o.duration)
	counting.Store(false)
	elapsed := time.Since(start)
	runtime.ReadMemStats(&after)
	stopped.Store(true)
	clients.Wait()

	count := float64(latencies.TotalCount())
	at := func(percentile float64) time.Duration {
		return time.Duration(latencies.ValueAtPercentile(percentile)) * time.Microsecond
	}
	return result{
		nodes: s.nodes(), rate: count / elapsed.Seconds(), p50: at(50), p99: at(99),
		allocs: float64(after.Mallocs-before.Mallocs) / count,
	}, context.Cause(ctx)
}
