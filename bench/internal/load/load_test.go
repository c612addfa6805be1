package load

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

// fake takes as long for its nth write as write does.
type fake struct {
	calls atomic.Uint64
	write func(n uint64) error
}

func (f *fake) Write(int, []byte) error     { return f.write(f.calls.Add(1)) }
func (f *fake) Read(int) error              { time.Sleep(time.Millisecond); return nil }
func (f *fake) Finish(r *results.Run) error { return r.Audit(f.calls.Load()) }

// measure runs on a fake clock, from 1 s to 7 s, so its figures are exact.
func measure(t *testing.T, spec results.Spec, write func(n uint64) error) results.Run {
	return measureOn(t, spec, func() System { return &fake{write: write} })
}

func measureOn(t *testing.T, spec results.Spec, system func() System) (run results.Run) {
	synctest.Test(t, func(t *testing.T) {
		var err error
		if run, err = Measure(Job{Spec: spec, Duration: 6 * time.Second, Dir: "."}, system()); err != nil {
			t.Fatal(err)
		}
	})
	return run
}

func takes(d time.Duration) func(uint64) error {
	return func(uint64) error { time.Sleep(d); return nil }
}

func TestClosedLoop(t *testing.T) {
	r := measure(t, results.Spec{Clients: 20, Size: 1}, takes(2*time.Millisecond))
	if r.Rate != 10000 || r.P50 != 2*time.Millisecond || r.P999 != r.P50 || r.Acknowledged != 70000 {
		t.Errorf("got %+v", r)
	}
}

func TestShareOfReads(t *testing.T) {
	if r := measure(t, results.Spec{Clients: 3, Size: 1, Reads: 90}, takes(time.Millisecond)); r.Acknowledged != 2100 || r.Answered != 18900 {
		t.Errorf("got %+v", r)
	}
}

func TestFailuresAreNotThroughput(t *testing.T) {
	r := measure(t, results.Spec{Clients: 1, Size: 1}, func(n uint64) error {
		if n%2 == 0 {
			return errors.New("refused")
		}
		return takes(time.Millisecond)(n)
	})
	if r.Rate != 500 || r.Failed != 3500 || r.FirstFailure != "refused" {
		t.Errorf("got %+v", r)
	}
}

// The clients are all late here, so the schedule never needs the real clock's alarm.
func TestOpenLoopOmitsNothing(t *testing.T) {
	r := measure(t, results.Spec{Clients: 1, Size: 1, Rate: 200}, takes(10*time.Millisecond))
	if r.Rate != 100 || r.P50 < 2*time.Second || r.Unsent == 0 || r.Unsent+r.Acknowledged != 1400 {
		t.Errorf("a system with half the capacity got %+v", r)
	}
}

// pipe answers each command 10 ms after it was submitted.
type pipe struct {
	fake
	due [200]time.Time
}

func (p *pipe) Submit(_, place int, _ []byte) {
	p.calls.Add(1)
	p.due[place] = time.Now().Add(10 * time.Millisecond)
}

func (p *pipe) Wait(place int) error { time.Sleep(time.Until(p.due[place])); return nil }

func TestAPipelineKeepsItsWindowFull(t *testing.T) {
	r := measureOn(t, results.Spec{Clients: 2, Size: 1, Window: 100}, func() System { return &pipe{} })
	if r.Rate != 20000 || r.P50.Round(time.Millisecond) != 10*time.Millisecond || r.P999 != r.P50 {
		t.Errorf("got %+v", r)
	}
}

// snapshotter writes a snapshot in its third and fourth seconds, and runs at a quarter of its speed meanwhile.
type snapshotter struct {
	fake
	start time.Time
}

func (s *snapshotter) WritingSnapshot() bool { return time.Since(s.start)/(2*time.Second) == 1 }

func TestThroughputIsDividedBySnapshots(t *testing.T) {
	r := measureOn(t, results.Spec{Clients: 1, Size: 1, Keys: 10}, func() System {
		s := &snapshotter{start: time.Now()}
		s.write = func(uint64) error {
			if s.WritingSnapshot() {
				time.Sleep(3 * time.Millisecond)
			}
			time.Sleep(time.Millisecond)
			return nil
		}
		return s
	})
	during, _ := r.Snapshots.During.Rate()
	between, _ := r.Snapshots.Between.Rate()
	if during < 250 || during > 260 || between < 995 || between > 1005 || r.Snapshots.During.Time != 2010*time.Millisecond {
		t.Errorf("got %+v", r.Snapshots)
	}
}

func TestAuditFindsALostCommand(t *testing.T) {
	if r := (results.Run{Acknowledged: 5}); r.Audit(4) == nil || r.Audit(6) == nil || r.Audit(5) != nil {
		t.Error("the audit does not compare the counts")
	}
}

type nothing struct{ fake }

func (*nothing) Write(int, []byte) error { return nil }

// BenchmarkOverhead shows what the generator adds to each operation.
func BenchmarkOverhead(b *testing.B) {
	g := &generator{system: &nothing{}, recorder: newRecorder(), start: time.Now(), until: time.Hour}
	var ids atomic.Int64
	b.ReportAllocs()
	b.SetParallelism(128)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		c := &client{shard: g.recorder.shard(int(ids.Add(1)))}
		for now := time.Duration(0); pb.Next(); {
			now = g.operate(c, now)
		}
	})
}
