package systems

import (
	"errors"
	"os"
	"runtime"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/results"
)

// profiled runs a step under the job's profiles.
func (f *fleet) profiled(step func() error) error {
	stop, err := f.job.Profiles.Start()
	if err != nil {
		return err
	}
	return errors.Join(step(), stop())
}

func (f *fleet) forming() (run results.Run, err error) {
	run.Start = &results.Start{}
	return run, f.profiled(func() (err error) {
		*run.Start, err = f.form()
		return err
	})
}

// restart closes the first host and opens it again. Each group's next command goes through it.
func (f *fleet) restart() (run results.Run, err error) {
	if _, err := f.form(); err != nil {
		return run, err
	}
	time.Sleep(f.job.Duration)
	err = f.profiled(func() (err error) {
		began := time.Now()
		if err := f.hosts[0].host.Close(); err != nil {
			return err
		}
		closed := time.Since(began)
		f.hosts[0] = nil // a new process would not hold the old host's memory
		if f.hosts[0], err = openMember(f.job, 0, f.peers, nil); err != nil {
			return err
		}
		start, err := f.serve(began, f.hosts[:1])
		start.Closed, run.Start = closed, &start
		return err
	})
	return run, err
}

// idle watches this process while no group has anything to do.
func (f *fleet) idle() (run results.Run, err error) {
	if _, err := f.form(); err != nil {
		return run, err
	}
	time.Sleep(f.job.Duration / 3) // the groups fall asleep, and their last decisions are written
	run.Rest = &results.Rest{}
	if err := f.profiled(func() error { return watchRest(run.Rest, f.job.Duration) }); err != nil {
		return run, err
	}
	if err := weigh(run.Rest); err != nil {
		return run, err
	}
	_, err = f.serve(time.Now(), f.hosts) // groups that no longer work would be idle too
	return run, err
}

func watchRest(r *results.Rest, d time.Duration) error {
	before, beforeErr := host.Process(os.Getpid())
	start := time.Now()
	time.Sleep(d)
	after, afterErr := host.Process(os.Getpid())
	r.CPU, r.Written = 100*float64(after.CPU-before.CPU)/float64(time.Since(start)), after.Written-before.Written
	r.Resident, r.Goroutines = after.Resident, runtime.NumGoroutine()
	var err error
	r.Descriptors, err = host.Descriptors()
	return errors.Join(beforeErr, afterErr, err)
}

// weigh finds the live memory, and what it costs to collect a heap that has no garbage.
func weigh(r *results.Rest) error {
	runtime.GC()
	before, beforeErr := host.Process(os.Getpid())
	runtime.GC()
	after, afterErr := host.Process(os.Getpid())
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	r.Collection, r.Live = after.CPU-before.CPU, stats.HeapAlloc+stats.StackInuse
	return errors.Join(beforeErr, afterErr)
}
