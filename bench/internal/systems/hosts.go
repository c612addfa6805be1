package systems

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/bench/internal/counter"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/rsm"
)

// callers is how many calls are made at once, in a step that involves every group.
const callers = 1024

// fleet is hosts at their default settings, each of which is a member of every group. A host's ID is its index.
type fleet struct {
	job       load.Job
	peers     map[string]string
	listeners []net.Listener
	hosts     []*member       // those in this process
	acked     []atomic.Uint64 // commands, by group
	failed    []atomic.Uint64
}

// member is a host with its node and its FSM of each group.
type member struct {
	host  *rsm.Host
	nodes []*rsm.Node
	fsms  []counter.FSM
}

func measureHosts(job load.Job) (results.Run, error) {
	if job.Spec.Kind == results.Kill {
		return killHost(job)
	}
	f, err := newFleet(job, job.Spec.Nodes)
	if err != nil {
		return results.Run{}, err
	}
	measure := map[results.Kind]func() (results.Run, error){
		"": f.throughput, results.Neighbour: f.neighbour, results.Form: f.forming, results.Restart: f.restart, results.Idle: f.idle,
	}[job.Spec.Kind]
	if measure == nil {
		return results.Run{}, fmt.Errorf("there is no case %q for many groups", job.Spec.Kind)
	}
	run, err := measure()
	if err != nil {
		return run, err
	}
	return run, f.finish()
}

// newFleet takes the ports of the first local hosts, and opens nothing.
func newFleet(job load.Job, local int) (*fleet, error) {
	f := &fleet{
		job: job, peers: map[string]string{}, hosts: make([]*member, local),
		acked: make([]atomic.Uint64, job.Spec.Groups), failed: make([]atomic.Uint64, job.Spec.Groups),
	}
	for i := range local {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		f.listeners, f.peers[strconv.Itoa(i)] = append(f.listeners, l), l.Addr().String()
	}
	return f, nil
}

// openMember opens a host, and then its groups one after another. Without a listener it listens at its address in peers.
func openMember(job load.Job, index int, peers map[string]string, l net.Listener) (*member, error) {
	algorithm, err := algorithms.Parse(job.Spec.System)
	if err != nil {
		return nil, err
	}
	id, m := strconv.Itoa(index), &member{nodes: make([]*rsm.Node, job.Spec.Groups), fsms: make([]counter.FSM, job.Spec.Groups)}
	if m.host, err = rsm.OpenHost(rsm.HostConfig{ID: id, Dir: filepath.Join(job.Dir, id), Peers: peers, Listener: l}); err != nil {
		return nil, err
	}
	founders := make([]string, job.Spec.Nodes)
	for i := range founders {
		founders[i] = strconv.Itoa(i)
	}
	for g := range m.nodes {
		cfg := rsm.GroupConfig{Name: "shard-" + strconv.Itoa(g), Founders: founders, Algorithm: algorithm}
		if m.nodes[g], err = m.host.Open(cfg, &m.fsms[g]); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// inParallel calls do for 0 to n-1, up to callers at once, and returns the first error.
func inParallel(n int, do func(ctx context.Context, i int) error) error {
	// This ends before the benchmark gives the run up, so that the error names a cause and the profiles are written.
	ctx, cancel := context.WithTimeout(context.Background(), patience+time.Duration(n)*10*time.Millisecond)
	defer cancel()
	first := make(chan error, 1)
	var next atomic.Int64
	var running sync.WaitGroup
	for range min(n, callers) {
		running.Go(func() {
			for i := int(next.Add(1)) - 1; i < n && len(first) == 0; i = int(next.Add(1)) - 1 {
				if err := do(ctx, i); err != nil {
					select {
					case first <- err:
						cancel()
					default:
					}
				}
			}
		})
	}
	running.Wait()
	close(first)
	return <-first
}

func (f *fleet) eachGroup(step string, do func(ctx context.Context, group int) error) error {
	var done atomic.Int64
	return inParallel(f.job.Spec.Groups, func(ctx context.Context, g int) error {
		if err := do(ctx, g); err != nil {
			return fmt.Errorf("%s, after %d groups, group %d: %w", step, done.Load(), g, err)
		}
		done.Add(1)
		return nil
	})
}

// propose keeps count for the audit.
func (f *fleet) propose(ctx context.Context, at *member, group int, cmd []byte) error {
	_, err := at.nodes[group].Propose(ctx, cmd)
	if err != nil {
		f.failed[group].Add(1)
		return err
	}
	f.acked[group].Add(1)
	return nil
}

// serve has each group commit a command through one of the given hosts, and waits until
// each is ready on all hosts. The times are from began.
func (f *fleet) serve(began time.Time, through []*member) (s results.Start, err error) {
	s.Opened = time.Since(began)
	cmd := make([]byte, 128)
	if err := f.eachGroup("committing", func(ctx context.Context, g int) error {
		return f.propose(ctx, through[g%len(through)], g, cmd)
	}); err != nil {
		return s, err
	}
	s.Committed = time.Since(began)
	err = f.eachGroup("awaiting readiness", func(ctx context.Context, g int) (err error) {
		for _, m := range f.hosts {
			err = errors.Join(err, m.nodes[g].WaitReady(ctx))
		}
		return err
	})
	s.Ready = time.Since(began)
	return s, err
}

// form opens the hosts at once, and returns when all their groups serve.
func (f *fleet) form() (results.Start, error) {
	began := time.Now()
	if err := inParallel(len(f.hosts), func(_ context.Context, i int) (err error) {
		f.hosts[i], err = openMember(f.job, i, f.peers, f.listeners[i])
		return err
	}); err != nil {
		return results.Start{}, err
	}
	return f.serve(began, f.hosts)
}

// finish checks that every replica holds what its group acknowledged, and closes the hosts.
func (f *fleet) finish() error {
	err := f.eachGroup("auditing", func(ctx context.Context, g int) error {
		told := results.Run{Acknowledged: f.acked[g].Load(), Failed: f.failed[g].Load()}
		for i, m := range f.hosts {
			var held uint64
			err := m.nodes[g].Read(ctx, func() { held = m.fsms[g].N })
			if err == nil {
				err = told.Audit(held)
			}
			if err != nil {
				return fmt.Errorf("host %d: %w", i, err)
			}
		}
		return nil
	})
	return errors.Join(err, inParallel(len(f.hosts), func(_ context.Context, i int) error { return f.hosts[i].host.Close() }))
}
