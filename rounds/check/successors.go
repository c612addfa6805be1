package check

import (
	"iter"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// setting is what all processes have in common in one round. Once it is fixed,
// what each process hears is independent of the others, but for Predicate.Pair.
// So each process's outcomes are computed apart, and then combined.
type setting struct {
	world  world      // with the round's coordinators
	kernel rounds.Set // heard correctly by all
	intact rounds.Set // heard correctly or not at all
	twins  rounds.Set
	// good is set if this is to be the next round of the global predicate. The
	// processes in bound must then satisfy it; if it is uniform, by hearing common.
	good          *rounds.GoodRound
	bound, common rounds.Set
	// paired are HO sets that satisfy Predicate.Pair and give the present successor.
	paired []rounds.Set
}

// successors yields each world that a round can make of w, and the setting in
// which it does. Both are valid only until the next is yielded.
func (e *explorer) successors(w world) iter.Seq2[*setting, world] {
	return func(yield func(*setting, world) bool) {
		next := w.clone()
		next.round++
		outcomes, sizes := make([][]outcome, e.n), make([]int, e.n)
		chosen, paired := make([]outcome, e.n), make([]rounds.Set, e.n)
		for s := range e.settings(w) {
			for p := range outcomes {
				outcomes[p] = e.outcomes(&s, rounds.Process(p))
				sizes[p] = len(outcomes[p])
			}
			if next.good = w.good; s.good != nil {
				next.good++
			}
			if e.predicate.Pair != nil {
				s.paired, s.twins = paired, 0
			}
			for choice := range tuples(sizes, s.twins) {
				e.tick()
				for p, i := range choice {
					chosen[p] = outcomes[p][i]
					m := &next.members[p]
					m.local, m.coordinator, m.stalled = chosen[p].local, s.world.members[p].coordinator, chosen[p].stalled
				}
				if (s.paired == nil || e.pair(chosen, paired, 0)) && !yield(&s, next) {
					return
				}
			}
		}
	}
}

// pair looks for HO sets that give the chosen outcomes, from process p on, and
// that satisfy Predicate.Pair with each other and with heard[:p].
func (e *explorer) pair(chosen []outcome, heard []rounds.Set, p int) bool {
	if p == e.n {
		return true
	}
	for _, heard[p] = range chosen[p].heard {
		if e.pairs(heard[p], heard[:p]) && e.pair(chosen, heard, p+1) {
			return true
		}
	}
	return false
}

func (r *rules) pairs(ho rounds.Set, others []rounds.Set) bool {
	pair := r.predicate.Pair
	return pair == nil || !slices.ContainsFunc(others, func(other rounds.Set) bool { return !pair(ho, other) || !pair(other, ho) })
}

// settings yields every setting for the round of w.
func (e *explorer) settings(w world) iter.Seq[setting] {
	global := e.predicate.Global
	return func(yield func(setting) bool) {
		for w := range e.seatings(w) {
			for s := range e.faultSettings(w) {
				if (w.good == 0 || global[w.good].Later) && !yield(s) {
					return
				}
				if len(global) > 0 && oneCoordinator(w) && !e.goodSettings(s, &global[w.good], yield) {
					return
				}
			}
		}
	}
}

// faultSettings yields each choice of the round's kernel and its intact senders.
func (e *explorer) faultSettings(w world) iter.Seq[setting] {
	return func(yield func(setting) bool) {
		twins := e.twins(w)
		for kernel := range supersets(w.kernel, e.n, e.predicate.RoundKernel, 0) {
			for intact := range supersets(w.intact(), e.n, e.leastIntact(e.predicate.RoundLiars), twins) {
				if !yield(setting{world: w, kernel: kernel, intact: intact, twins: stillTwins(twins, intact)}) {
					return
				}
			}
		}
	}
}

func (e *explorer) goodSettings(s setting, good *rounds.GoodRound, yield func(setting) bool) bool {
	s.good, s.bound = good, rounds.Everyone(e.n)
	if good.Uniform == 0 {
		return yield(s)
	}
	twins := s.twins
	for s.common = range subsets(e.n, twins) {
		if e.couldHear(&s) < good.Uniform {
			continue
		}
		for s.bound = range subsets(e.n, stillTwins(twins, s.common)) {
			s.twins = stillTwins(stillTwins(twins, s.common), s.bound)
			if s.bound.Len() == good.Uniform && !yield(s) {
				return false
			}
		}
	}
	return true
}

// couldHear counts the processes for which to hear s.common would be good.
func (e *explorer) couldHear(s *setting) (n int) {
	for p, m := range s.world.members {
		c := e.context(rounds.Process(p), m.coordinator, s.world.round)
		if e.machine.Allows(s.common, s.common) && (s.good.Hears == nil || s.good.Hears(c, s.common, s.common)) {
			n++
		}
	}
	return n
}

// seatings yields w with each choice of coordinators if a phase begins, and
// otherwise as it is. On a network a phase has one coordinator.
func (e *explorer) seatings(w world) iter.Seq[world] {
	return func(yield func(world) bool) {
		if !e.picks || w.round%e.steps != 0 {
			yield(w)
			return
		}
		w = w.clone()
		choosers := e.n
		if e.onNetwork() {
			choosers = 1
		}
		tried := map[string]bool{}
		for choice := range tuples(slices.Repeat([]int{e.n}, choosers), 0) {
			e.tick()
			for p := range w.members {
				w.members[p].coordinator = rounds.Process(choice[p%choosers])
			}
			key := e.encodeAs(w, true)
			if tried[string(key)] {
				continue
			}
			if len(tried) < maxMemo {
				tried[string(key)] = true
			}
			if !yield(w) {
				return
			}
		}
	}
}

func oneCoordinator(w world) bool {
	return !slices.ContainsFunc(w.members, func(m member) bool { return m.coordinator != w.members[0].coordinator })
}
