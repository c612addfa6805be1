package log

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// epoch is a stretch of the log with one set of voters and one algorithm.
type epoch struct {
	number  uint64
	voters  []Member // sorted by ID; a voter's position is its seat
	seat    rounds.Process
	machine *rounds.Machine
	rounds.Traits
	// quorum is how many voters the algorithm needs. Every set of that size
	// meets every set that has decided a slot, or the two could disagree.
	quorum int
}

// Check returns algorithm a for n voters, or the reason why the log cannot run it.
func Check(a rounds.Algorithm, n int) (*rounds.Machine, error) {
	m, err := a.For(n)
	if err != nil {
		return nil, err
	}
	if why := m.Traits().Synchronous; why != "" {
		return nil, fmt.Errorf("%s is not safe on a real network: %s", a.Name(), why)
	}
	return m, nil
}

func (r *Replica) machine(name string, n int) (*rounds.Machine, error) {
	a := r.cfg.Algorithm
	if a.Name() != name {
		if r.cfg.Resolve == nil {
			return nil, fmt.Errorf("the cluster runs %s, not %s", name, a.Name())
		}
		var err error
		if a, err = r.cfg.Resolve(name); err != nil {
			return nil, fmt.Errorf("the cluster runs %s: %w", name, err)
		}
	}
	return Check(a, n)
}

func (r *Replica) enterFirstEpoch() error {
	voters := r.identity.Founders
	m, err := r.machine(r.identity.Algorithm, len(voters))
	if err != nil {
		return err
	}
	r.epoch = &epoch{
		number: 1, voters: voters, seat: rounds.Process(slices.Index(voters, r.identity.Self)),
		machine: m, Traits: m.Traits(), quorum: len(voters) - m.Traits().Crashes,
	}
	for seat, v := range voters {
		if v != r.identity.Self {
			r.peers = append(r.peers, &peer{Member: v, seat: rounds.Process(seat), heardAt: r.now})
		}
	}
	return nil
}

// coordinatorOf returns the seat that a phase belongs to.
func (e *epoch) coordinatorOf(phase uint64) rounds.Process {
	return rounds.Process(phase % uint64(len(e.voters)))
}

func (e *epoch) firstRound(phase uint64) uint64 { return phase * e.machine.PhaseLength() }
