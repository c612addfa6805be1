package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

var errInterrupted = errors.New("interrupted")

// run does a whole run. After a failure it keeps its directory, and the error names it.
func run(caller context.Context, o *options, out io.Writer) (*tally, error) {
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	defer context.AfterFunc(caller, func() { cancel(errInterrupted) })()
	t := newTally()
	dir, err := os.MkdirTemp(o.dir, "heardof-chaos-")
	if err != nil {
		return t, err
	}
	began, err := runIn(ctx, o, dir, t, out)
	if err == nil || !began || errors.Is(err, errInterrupted) {
		return t, errors.Join(err, os.RemoveAll(dir))
	}
	return t, fmt.Errorf("%w\nThe nodes' logs and directories, the faults and the histories are in %s", err, dir)
}

func runIn(ctx context.Context, o *options, dir string, t *tally, out io.Writer) (began bool, err error) {
	events, err := os.Create(filepath.Join(dir, "faults.log"))
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, events.Close()) }()
	c, err := layOut(ctx, o, dir)
	if err != nil {
		return false, errors.Join(context.Cause(ctx), err)
	}
	defer func() { err = errors.Join(err, c.close()) }()
	if err := c.found(o.algorithm, o.witness); err != nil {
		return false, err
	}
	j := &journal{start: time.Now(), out: events}
	if o.verbose {
		j.out = io.MultiWriter(events, out)
	}
	w := &workload{
		endpoints: c.endpoints, keys: newKeys(max(1, o.clients/clientsPerKey), o.shards), journal: j, tally: t, stale: o.staleReads,
		period: time.Duration(o.clients*burstOperations) * time.Second / time.Duration(o.rate),
	}
	n := &nemesis{
		cluster: c, options: o, journal: j, tally: t, probe: w.client(o.clients, o.seed),
		random: rand.New(rand.NewPCG(o.seed, math.MaxUint64)), algorithm: o.algorithm, away: -stayEpisodes,
	}
	check := &checker{dir: dir, timeout: o.checkTimeout, journal: j}
	if err = torment(ctx, n, w, check); err == nil {
		err = readAll(ctx, n, check)
	}
	if err != nil {
		return true, errors.Join(err, c.saveStatuses(dir))
	}
	return true, c.each((*member).stop)
}

func layOut(ctx context.Context, o *options, dir string) (c *cluster, err error) {
	program := o.program
	if program == "" {
		if program, err = build(ctx, dir); err != nil {
			return nil, err
		}
	}
	c = &cluster{shards: o.shards}
	if !o.namespaces {
		c.network = newProxies()
	} else if c.network, program, err = newNamespaces(dir, program); err != nil {
		return nil, err
	}
	if c.nodes, err = local.New(program, dir, o.nodes); err != nil {
		return nil, errors.Join(err, c.network.close())
	}
	return c, nil
}

// build compiles kvexample in its own module, and so with its own dependencies.
func build(ctx context.Context, dir string) (program string, err error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/heardof/heardof").Output()
	if err != nil {
		return "", fmt.Errorf("find the source of kvexample; run this in kvexample/chaos, or give -program: %w", err)
	}
	program = filepath.Join(dir, "kvexample"+programSuffix)
	out, err := exec.CommandContext(ctx, "go", "build", "-C", string(bytes.TrimSpace(root)), "-o", program, "./kvexample").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build kvexample: %w\n%s", err, out)
	}
	return program, nil
}

// torment runs the clients, the faults and the checks together. Whatever ends it, all keys are checked.
func torment(ctx context.Context, n *nemesis, w *workload, check *checker) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	checked := make(chan error)
	go func() {
		var first error
		for k := range w.keys.finished {
			if err := check.add(k.name, w.terms.complete(k.history, api.ShardOf(k.name, w.keys.shards) == 0)...); err != nil && (first == nil || errors.Is(first, errUndecided)) {
				first = err
				fail(err)
			}
		}
		checked <- first
	}()
	var clients sync.WaitGroup
	working, dismiss := context.WithCancel(ctx)
	err := n.heal(ctx)
	if err == nil {
		err = n.visitQuiet(ctx, n.options.shards, true)
	}
	if err == nil {
		for id := range n.options.clients {
			clients.Go(func() {
				if err := w.client(id, n.options.seed).run(working); err != nil {
					fail(err)
				}
			})
		}
		err = n.run(ctx)
	}
	if err != nil {
		fail(err)
	}
	dismiss()
	clients.Wait()
	w.keys.close()
	n.tally.terms = len(w.terms.grants)
	switch verdict, cause := <-checked, context.Cause(ctx); {
	case verdict == nil:
		return cause
	case errors.Is(verdict, cause) || errors.Is(cause, errInterrupted):
		return verdict
	default:
		return errors.Join(cause, verdict)
	}
}

// readAll ends the history of every key that there has been with a read, and checks it again.
func readAll(ctx context.Context, n *nemesis, check *checker) error {
	n.journal.note("read all %d keys", len(n.probe.keys.names))
	for _, key := range n.probe.keys.names {
		at := pick(n.random, n.where(func(m *member) bool { return m.role != witness }))
		var op operation
		err := n.demand(ctx, time.Now().Add(n.options.healTimeout), func() (err error) {
			if op, err = n.probe.perform(ctx, at.endpoint, key, request{Verb: get}); err == nil && op.Answer.Outcome != done {
				return notYet("node %s does not serve the final read of key %s", at.ID, key)
			}
			return err
		})
		if err == nil {
			err = check.add(key, op)
		}
		if err != nil {
			return err
		}
		n.tally.finalReads++
	}
	return nil
}
