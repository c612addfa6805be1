package wholenode

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	workers = flag.Int("workers", 0, "how many processes share the seeds; with none they run in this one, as profiles and coverage need")
	worker  = flag.String("worker", "", "print the results of this test for the process that started this one")
)

const (
	// share is how many seeds a worker process runs.
	share = 50
	// frozenAfter is the real time after which a seed counts as stuck.
	frozenAfter = 2 * time.Minute
	// crashed stands for a property when a seed ends its process.
	crashed Property = "crash"
)

// TestWorker is the main function of a worker process.
func TestWorker(t *testing.T) {
	if *worker == "" {
		t.Skip("only a run with -workers starts this")
	}
	for r := range suite(*worker).resultsHere(t, *from, *seeds) {
		check(json.NewEncoder(os.Stdout).Encode(r))
	}
}

func (s suite) results(t *testing.T, first, count uint64) iter.Seq[Result] {
	if *workers == 0 {
		return s.resultsHere(t, first, count)
	}
	out := make(chan Result)
	var taken atomic.Uint64
	var running sync.WaitGroup
	for range *workers {
		running.Go(func() {
			for next := taken.Add(share) - share; next < count; next = taken.Add(share) - share {
				s.delegate(first+next, first+min(next+share, count), out)
			}
		})
	}
	go func() {
		running.Wait()
		close(out)
	}()
	return func(yield func(Result) bool) {
		wanted := true
		for r := range out {
			wanted = wanted && yield(r)
		}
	}
}

func (s suite) resultsHere(t *testing.T, first, count uint64) iter.Seq[Result] {
	return func(yield func(Result) bool) {
		// A bubble seldom has work for two threads, and waking one costs more than
		// it gains. Each run ends with a collection, so few others are needed.
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		defer debug.SetGCPercent(debug.SetGCPercent(-1))
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(512 << 20))
		for seed := first; seed < first+count; seed++ {
			watchdog := time.AfterFunc(frozenAfter, func() {
				debug.SetTraceback("all")
				panic(fmt.Sprintf("seed %d is stuck; virtual time stands still while a goroutine spins or waits for a mutex", seed))
			})
			r := s.run(t, seed)
			runtime.GC()
			if watchdog.Stop(); !yield(r) {
				return
			}
		}
	}
}

// delegate runs the seeds from next to before end in another process. If one
// ends that process, it counts as failed and a new process runs the rest.
func (s suite) delegate(next, end uint64, out chan<- Result) {
	for next < end {
		cmd := exec.Command(os.Args[0], "-test.run=^TestWorker$", "-worker="+string(s), fmt.Sprint("-from=", next), fmt.Sprint("-seeds=", end-next))
		printed, err := cmd.CombinedOutput()
		var rest []byte
		for line := range bytes.Lines(printed) {
			var r Result
			if json.Unmarshal(line, &r) == nil && r.Seed == next {
				out <- r
				next++
			} else {
				rest = append(rest, line...)
			}
		}
		if err != nil || next < end {
			seed := min(next, end-1)
			out <- Result{Seed: seed, Trace: string(rest), Violations: []Violation{{Property: crashed, Step: "unknown", Detail: fmt.Sprint(err)}}}
			next++
		}
	}
}
