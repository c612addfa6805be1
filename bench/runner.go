package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

const (
	// cellArgument makes this program carry out one job.
	cellArgument = "one-cell"
	// grace is how long a run may take beyond its measured time.
	grace = 90 * time.Second
	// groupGrace is added to that for each group, which has to form.
	groupGrace = 20 * time.Millisecond
	// diskReserve is the free space at which a run is given up.
	diskReserve = 1 << 30

	peersSource = "bench/peers"
	etcdSource  = "bench/peers/etcd"
	plotSource  = "bench/plot"
)

// runner gives each run a process and a directory of its own.
type runner struct {
	dir      string            // holds the programs, and the data of the present run
	programs map[string]string // by their source directory
	profiles load.Profiles
}

// source returns the directory of the other program that a cell needs, if any.
func source(s results.Spec) string {
	switch {
	case s.System == results.Etcd:
		return etcdSource
	case slices.Contains(peers, s.System):
		return peersSource
	case s.System == results.KV:
		return "kvexample"
	case s.Groups == 0 && (s.Kind == results.Kill || s.Kind == results.Stop || s.Kind == results.Idle):
		return "bench/internal/member"
	}
	return ""
}

// output runs a program, and returns what it prints.
func output(ctx context.Context, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", program, strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(out)), nil
}

func (r *runner) build(ctx context.Context, source string) error {
	if source == "" || r.programs[source] != "" {
		return nil
	}
	root, err := output(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/heardof/heardof")
	if err != nil {
		return fmt.Errorf("building %s needs Go, and a checkout of heardof as the working directory: %w", source, err)
	}
	program := filepath.Join(r.dir, filepath.Base(source)+".exe") // Windows needs the suffix
	r.programs[source] = program
	_, err = output(ctx, "go", "build", "-C", filepath.Join(root, source), "-buildvcs=false", "-o", program)
	return err
}

func (r *runner) run(ctx context.Context, c *results.Cell) (run results.Run, err error) {
	job := load.Job{
		Spec: c.Spec, Duration: c.Duration, Dir: filepath.Join(r.dir, "data"),
		Server: r.programs[source(c.Spec)], Profiles: r.profiles,
	}
	// No run should pay for writing out, or for deleting, the files of the one before.
	if err := errors.Join(os.Mkdir(job.Dir, 0o700), host.Settle(r.dir)); err != nil {
		return run, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(job.Dir)) }()
	program := job.Server
	if !slices.Contains(peers, c.Spec.System) {
		if program, err = os.Executable(); err != nil {
			return run, err
		}
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	go r.guard(ctx, abort, c.Duration*4/3+grace+time.Duration(c.Spec.Groups)*groupGrace)

	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, cellArgument)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	stdin, err := cmd.StdinPipe() // stays open until the child has ended
	if err != nil {
		return run, err
	}
	if err := cmd.Start(); err != nil {
		return run, err
	}
	if err := errors.Join(json.NewEncoder(stdin).Encode(job), cmd.Wait()); err != nil {
		if ctx.Err() != nil {
			return run, context.Cause(ctx)
		}
		return run, fmt.Errorf("%s (%w)", bytes.TrimSpace(stderr.Bytes()), err)
	}
	err = json.Unmarshal(stdout.Bytes(), &run)
	return run, err
}

// guard ends a run that hangs, or is about to fill the disk.
func (r *runner) guard(ctx context.Context, abort func(error), limit time.Duration) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for start := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if free, _, err := host.Disk(r.dir); err == nil && free < diskReserve {
			abort(fmt.Errorf("after %v, less than %d MiB is free under %s", time.Since(start).Round(time.Second), diskReserve>>20, r.dir))
		} else if time.Since(start) > limit {
			abort(fmt.Errorf("it had not ended after %v", limit))
		}
	}
}
