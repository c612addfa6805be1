package load

import (
	"os"
	"runtime"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/results"
)

// counters are read at both ends of the measured time. This goroutine can wake
// late, so differences are divided by what was counted between the same readings.
type counters struct {
	at                  time.Duration
	operations, mallocs uint64
	slots, commands     uint64
	flushes             uint64
	hasFlushes          bool
}

func (g *generator) read(dir string) (c counters) {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	c.at, c.operations, c.mallocs = time.Since(g.start), g.recorder.counted(), stats.Mallocs
	if s, ok := g.system.(Slotted); ok {
		c.slots, c.commands = s.Slots()
	}
	c.flushes, c.hasFlushes = host.Flushes(dir)
	return c
}

func (g *generator) sleepUntil(at time.Duration) { time.Sleep(at - time.Since(g.start)) }

// watch takes everything but the latencies.
func (g *generator) watch(job Job) (run results.Run, err error) {
	pids := []int{os.Getpid()}
	remote, isRemote := g.system.(Remote)
	if isRemote {
		pids = remote.PIDs()
	}
	samples := time.Duration(10)
	if g.spec.Kind != "" {
		samples = 40
	}
	g.sleepUntil(g.from)
	stopProfiles, err := job.Profiles.Start()
	if err != nil {
		return run, err
	}
	before := g.read(job.Dir)
	snapshots := make(chan *results.Snapshots, 1)
	go func() { snapshots <- g.watchSnapshots() }()
	var peak results.Memory
	lastAt, lastCount := g.from, uint64(0)
	for i := range samples {
		g.sleepUntil(g.from + job.Duration*(i+1)/samples)
		at, count := min(time.Since(g.start), g.until), g.recorder.counted()
		u, ok := usage(pids)
		if ok {
			peak = results.Memory{Resident: max(peak.Resident, u.PeakResident), Anonymous: max(peak.Anonymous, u.Anonymous)}
			run.Peak = &peak
		}
		if g.spec.Kind != "" && at > lastAt {
			run.Timeline = append(run.Timeline, results.Sample{
				At: at - g.from, Rate: float64(count-lastCount) / (at - lastAt).Seconds(),
				Memory: results.Memory{Resident: u.Resident, Anonymous: u.Anonymous},
			})
		}
		lastAt, lastCount = at, count
	}
	after := g.read(job.Dir)
	run.Rate = float64(after.operations) / job.Duration.Seconds()
	if n := after.operations - before.operations; n > 0 && !isRemote {
		allocs := float64(after.mallocs-before.mallocs) / float64(n)
		run.Allocs = &allocs
	}
	if n := after.slots - before.slots; n > 0 && run.Allocs != nil && g.spec.Reads == 0 {
		allocs := *run.Allocs * float64(after.commands-before.commands) / float64(n)
		run.SlotAllocs = &allocs
	}
	run.Snapshots = <-snapshots
	if before.hasFlushes && after.hasFlushes && after.at > before.at {
		flushes := float64(after.flushes-before.flushes) / (after.at - before.at).Seconds()
		run.Flushes = &flushes
	}
	return run, stopProfiles()
}

// Snapshotting is a System that can tell whether any of its replicas is writing a snapshot.
type Snapshotting interface{ WritingSnapshot() bool }

// watchSnapshots returns at the end of the measured time, or with nil for a cell without keys.
func (g *generator) watchSnapshots() *results.Snapshots {
	const step = 10 * time.Millisecond
	s, ok := g.system.(Snapshotting)
	if !ok || g.spec.Keys == 0 {
		return nil
	}
	var sum results.Snapshots
	// A step counts as during a snapshot if either end is. So the stall at a snapshot's start or end is charged to it.
	for lastAt, lastCount, was := g.from, uint64(0), s.WritingSnapshot(); lastAt < g.until; {
		g.sleepUntil(min(lastAt+step, g.until))
		at, count, is := min(time.Since(g.start), g.until), g.recorder.counted(), s.WritingSnapshot()
		stretch := &sum.Between
		if was || is {
			stretch = &sum.During
		}
		stretch.Time += at - lastAt
		stretch.Operations += count - lastCount
		lastAt, lastCount, was = at, count, is
	}
	return &sum
}

// usage sums the memory of processes.
func usage(pids []int) (sum host.Usage, ok bool) {
	for _, pid := range pids {
		u, err := host.Process(pid)
		if err != nil {
			return host.Usage{}, false
		}
		sum.Resident += u.Resident
		sum.PeakResident += u.PeakResident
		sum.Anonymous += u.Anonymous
	}
	return sum, true
}
