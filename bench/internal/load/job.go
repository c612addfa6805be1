package load

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

// Job is one run of one cell, for a process of its own.
type Job struct {
	Spec     results.Spec
	Duration time.Duration
	Dir      string // empty, for the nodes' data
	Server   string // the program to run for each node, if they are separate processes
	Profiles Profiles
}

// Serve is the whole of such a process. It reads a Job from standard input,
// writes the Run to standard output and exits, early if its input ends.
func Serve(measure func(Job) (results.Run, error)) {
	exit := func(err error) {
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	var job Job
	if err := json.NewDecoder(os.Stdin).Decode(&job); err != nil {
		exit(fmt.Errorf("this program is run by go run ./bench, and needs a job on standard input: %w", err))
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // an error ends the input too
		exit(errors.New("standard input ended before the job"))
	}()
	run, err := measure(job)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(run)
	}
	exit(err)
}

// Profiles are the files to write, where not empty.
type Profiles struct{ CPU, Memory, Trace string }

// Start begins the profiles, and stop writes them.
func (p Profiles) Start() (stop func() error, err error) {
	var cpu, events, memory bytes.Buffer
	if p.CPU != "" {
		err = pprof.StartCPUProfile(&cpu)
	}
	if p.Trace != "" {
		err = errors.Join(err, trace.Start(&events))
	}
	return func() (err error) {
		if p.CPU != "" {
			pprof.StopCPUProfile()
			err = os.WriteFile(p.CPU, cpu.Bytes(), 0o644)
		}
		if p.Trace != "" {
			trace.Stop()
			err = errors.Join(err, os.WriteFile(p.Trace, events.Bytes(), 0o644))
		}
		if p.Memory != "" {
			runtime.GC() // the profile is as of the last collection
			err = errors.Join(err, pprof.Lookup("allocs").WriteTo(&memory, 0))
			err = errors.Join(err, os.WriteFile(p.Memory, memory.Bytes(), 0o644))
		}
		return err
	}, err
}
