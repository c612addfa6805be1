package rsm

import (
	"cmp"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// maxSharedAlgorithms bounds a host's table, as a program may make a new value for each group.
const maxSharedAlgorithms = 64

// algorithmTable has the algorithms that a host's groups have been given. The key nil stands for the default.
type algorithmTable struct {
	mu     sync.Mutex
	shared map[rounds.Algorithm]*sharedAlgorithm
}

// share returns what a group is to use in place of the algorithm that it was given.
func (t *algorithmTable) share(a rounds.Algorithm) rounds.Algorithm {
	if a != nil && !reflect.ValueOf(a).Comparable() {
		return a
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.shared == nil || len(t.shared) > maxSharedAlgorithms {
		t.shared = map[rounds.Algorithm]*sharedAlgorithm{}
	}
	if t.shared[a] == nil {
		t.shared[a] = &sharedAlgorithm{Algorithm: cmp.Or(a, algorithms.LastVoting())}
	}
	return t.shared[a]
}

// sharedAlgorithm builds the machine for each number of voters once. A machine never changes, and
// one for each group would be a fifth of what a sleeping replica takes.
type sharedAlgorithm struct {
	rounds.Algorithm
	machines [rounds.MaxProcesses + 1]atomic.Pointer[rounds.Machine]
}

// For implements [rounds.Algorithm].
func (s *sharedAlgorithm) For(n int) (*rounds.Machine, error) {
	if n < 0 || n >= len(s.machines) {
		return s.Algorithm.For(n)
	}
	if m := s.machines[n].Load(); m != nil {
		return m, nil
	}
	m, err := s.Algorithm.For(n)
	s.machines[n].Store(m)
	return m, err
}
