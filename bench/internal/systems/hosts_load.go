package systems

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/rsm"
)

// shards puts clients on some of a fleet's groups, in turn. Each client follows its group's
// coordinator. If that is in another process, the client stays at a host in this one.
type shards struct {
	fleet   *fleet
	groups  []int
	at      []atomic.Pointer[member] // by index in groups
	changes func() int
}

func (f *fleet) clientsOn(groups ...int) *shards {
	s := &shards{fleet: f, groups: groups, at: make([]atomic.Pointer[member], len(groups))}
	watched := make([]*rsm.Node, len(groups))
	for i, g := range groups {
		m := f.hosts[g%len(f.hosts)]
		s.at[i].Store(m)
		watched[i] = m.nodes[g]
	}
	s.changes = followCoordinators(watched, func(i int, id string) {
		if host, err := strconv.Atoi(id); err == nil && host < len(f.hosts) {
			s.at[i].Store(f.hosts[host])
		}
	})
	return s
}

func (f *fleet) clientsOnAll() *shards {
	all := make([]int, f.job.Spec.Groups)
	for g := range all {
		all[g] = g
	}
	return f.clientsOn(all...)
}

func (s *shards) Write(client int, cmd []byte) error {
	i := client % len(s.groups)
	return s.fleet.propose(context.Background(), s.at[i].Load(), s.groups[i], cmd)
}

func (s *shards) Read(client int) error {
	i := client % len(s.groups)
	return s.at[i].Load().nodes[s.groups[i]].Read(context.Background(), func() {})
}

func (s *shards) Slots() (slots, commands uint64) {
	for _, g := range s.groups {
		batches := s.fleet.hosts[0].nodes[g].Stats().Batch
		slots, commands = slots+batches.Count, commands+batches.Sum
	}
	return slots, commands
}

// Finish leaves the audit and the closing to the fleet.
func (s *shards) Finish(run *results.Run) error {
	changes := s.changes()
	run.Changes = &changes
	if run.Acknowledged == 0 {
		return errors.New("no operation succeeded: " + run.FirstFailure)
	}
	return nil
}

func (f *fleet) throughput() (results.Run, error) {
	if _, err := f.form(); err != nil {
		return results.Run{}, err
	}
	return load.Measure(f.job, f.clientsOnAll())
}

// neighbour saturates one group, and gives another one client with small commands. The two
// have the same coordinator, which is the harder case: all their messages go the same way.
func (f *fleet) neighbour() (run results.Run, err error) {
	if _, err := f.form(); err != nil {
		return run, err
	}
	busy, quiet, ok := f.sharingACoordinator()
	if !ok {
		return run, errors.New("no two groups have the same coordinator")
	}
	single := load.Job{Spec: results.Row(f.job.Spec.System, 1, 128), Duration: f.job.Duration, Dir: f.job.Dir}
	var beside results.Run
	done := make(chan error)
	go func() {
		var err error
		beside, err = load.Measure(single, f.clientsOn(quiet))
		done <- err
	}()
	run, err = load.Measure(f.job, f.clientsOn(busy))
	run.Beside = &beside
	return run, errors.Join(err, <-done)
}

func (f *fleet) sharingACoordinator() (a, b int, ok bool) {
	first := map[string]int{}
	for g, n := range f.hosts[0].nodes {
		id := n.Status().Coordinator
		if other, seen := first[id]; seen && id != "" {
			return other, g, true
		}
		first[id] = g
	}
	return 0, 0, false
}
