package rounds

import (
	"cmp"
	"fmt"
)

// Predicate is an algorithm's communication predicate: what it assumes of the
// heard-of sets. HO is whom a process hears in a round, and SHO is the part of
// HO whose messages arrive uncorrupted.
//
// Every predicate includes that a process receives at most Traits.Corruptions
// corrupted messages a round. The zero Predicate assumes nothing more.
type Predicate struct {
	// Each, if set, holds of every process in every round.
	Each func(ho, sho Set) bool
	// Pair, if set, holds of the HO sets of any two processes in a round, and
	// of each with itself. It must stay true when either set grows.
	Pair func(a, b Set) bool
	// RoundKernel is how many processes are in everyone's SHO in each round.
	// RunKernel is how many are in everyone's SHO throughout the run.
	RoundKernel, RunKernel int
	// Global is needed for termination only. Once these rounds have happened,
	// in this order and starting anywhere, every process has decided.
	Global []GoodRound
	// RoundLiars, unless zero, is the most senders that the corrupted messages of
	// a round may have, over all receivers. RunLiars is the same over the whole
	// run, so it makes them one fixed set. The messages of the other senders may
	// be lost, but are never corrupted. No Ready can make either true, as a
	// receiver cannot tell which messages are corrupted.
	RoundLiars, RunLiars int
}

// GoodRound is one round of a global predicate. The rest of the [Predicate]
// holds in it too, and all processes have the same coordinator.
type GoodRound struct {
	// Hears, if set, holds of every process.
	Hears func(c Context, ho, sho Set) bool
	// Uniform, unless zero, is how many processes hear one and the same set,
	// all of it uncorrupted. Hears then need hold of those processes only.
	Uniform int
	// Later lets other rounds come between the previous good round and this one.
	Later bool
}

func (p *Predicate) validate(n int) error {
	counts := []int{p.RoundKernel, p.RunKernel, p.RoundLiars, p.RunLiars}
	for _, g := range p.Global {
		counts = append(counts, g.Uniform)
	}
	for _, count := range counts {
		if count < 0 || count > n {
			return fmt.Errorf("its Predicate asks for %d of %d processes", count, n)
		}
	}
	return nil
}

// Predicate returns the algorithm's communication predicate. Do not change its
// Global slice.
func (m *Machine) Predicate() Predicate { return m.predicate }

// Allows reports whether the predicate lets a process hear ho in a round, with
// sho uncorrupted. It judges one process alone: Pair between two processes, the
// kernels and the liars need the sets of the others too.
func (m *Machine) Allows(ho, sho Set) bool {
	p, corrupted := &m.predicate, (ho &^ sho).Len()
	return sho&^ho == 0 &&
		corrupted <= min(m.traits.Corruptions, cmp.Or(p.RoundLiars, m.n), cmp.Or(p.RunLiars, m.n)) &&
		sho.Len() >= max(p.RoundKernel, p.RunKernel) &&
		(p.Each == nil || p.Each(ho, sho)) &&
		(p.Pair == nil || p.Pair(ho, ho))
}
