package rsm

import (
	"sync/atomic"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// groupsDefault is the algorithm of each group that names none.
var groupsDefault rounds.Algorithm = &sharedAlgorithm{Algorithm: algorithms.LastVoting()}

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
