package check

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// attempts is how many random hearings a process is offered in a round before
// it is given every message.
const attempts = 32

// sampler makes random runs under the same rules as the explorer.
type sampler struct {
	*rules
	random *rand.Rand
}

func sample(r *rules) error {
	s := sampler{r, rand.New(rand.NewPCG(r.options.Seed, uint64(r.scope)))}
	s.reach(s.options.Phases * int(s.steps))
	for s.search.Samples < s.options.Samples {
		s.search.Samples++
		clear(s.locals)
		s.byID = s.byID[:0]
		if err := s.run(); err != nil {
			return err
		}
	}
	s.conclude()
	return nil
}

func (s sampler) run() error {
	start := beginning{kernel: s.fill(0, s.predicate.RunKernel), intact: s.fill(0, s.leastIntact(s.predicate.RunLiars))}
	values := s.values
	if s.random.IntN(4) == 0 { // Validity speaks of unanimous proposals only
		values = []rounds.Value{pick(s.random, values)}
	}
	for range s.n {
		start.proposals = append(start.proposals, pick(s.random, values))
	}
	w := s.begin(start)
	var actions []action
	met := make([]bool, len(s.predicate.Global)+1) // met[i]: the run ends in the first i good rounds
	for met[0] = true; int(w.round) < s.search.Rounds; {
		if silence := s.silentPhase(w); silence != nil {
			return s.replay(start, append(actions, silence...), Skippability)
		}
		a, err := s.action(w)
		if err != nil {
			return err
		}
		due := a.move == nil && s.advance(met, seated(w, a.hearings), a.hearings)
		s.goodRun = s.goodRun || due
		next := s.apply(w, a)
		actions = append(actions, a)
		if v := s.judge(w, next, due); v.property != "" {
			return s.replay(start, actions, v.property)
		}
		w = next
	}
	return nil
}

func (s sampler) action(w world) (action, error) {
	var forgeries []rounds.Message
	if s.corruptions > 0 && s.adopts() {
		forgeries = append(forgeries, s.machine.Forge(w.round, s.values, s.random.IntN))
	}
	if moves := s.moves(w, forgeries); len(moves) > 0 && s.random.IntN(3) > 0 {
		mv := pick(s.random, moves)
		return action{move: &mv}, nil
	}
	w = s.seat(w)
	kernel := s.fill(w.kernel, s.predicate.RoundKernel)
	intact := s.fill(w.intact(), s.leastIntact(s.predicate.RoundLiars))
	faults := pick(s.random, []float64{0, 0.15, 0.5, 1})
	a := action{hearings: make([]rounds.Hearing, s.n)}
	var heard []rounds.Set
	for p := range rounds.Process(s.n) {
		h, ok := s.hearing(w, p, kernel, intact, faults, heard)
		switch {
		case !ok && !s.onNetwork():
			return a, fmt.Errorf("%s cannot be sampled: its predicate refuses a round in which p%d hears everyone", s.machine.Name(), p)
		case !ok && s.skips():
			// It hears nobody, which a process that skips may always do.
		case !ok || w.members[p].stalled || (s.adopts() && s.random.Float64() < faults/2):
			h, a.stalls = rounds.Hearing{}, a.stalls.With(p)
		}
		h.Coordinator = w.members[p].coordinator
		a.hearings[p], heard = h, append(heard, h.HO)
	}
	return a, nil
}

// seat picks the coordinators if a phase begins.
func (s sampler) seat(w world) world {
	if !s.picks || w.round%s.steps != 0 {
		return w
	}
	w = w.clone()
	common, split := s.random.IntN(s.n), !s.onNetwork() && s.random.IntN(2) == 0
	for p := range w.members {
		w.members[p].coordinator = rounds.Process(common)
		if split && s.random.IntN(2) == 0 {
			w.members[p].coordinator = rounds.Process(s.random.IntN(s.n))
		}
	}
	return w
}

// hearing returns one on which p may end the round, given what the processes
// before it heard. Each message from outside the kernel is faulty with the
// probability faults: lost or, unless its sender is intact, corrupted.
func (s sampler) hearing(w world, p rounds.Process, kernel, intact rounds.Set, faults float64, others []rounds.Set) (rounds.Hearing, bool) {
	m, sent := w.members[p], s.sentTo(w, p)
	for attempt := range attempts + 1 {
		var h rounds.Hearing
		for _, i := range s.random.Perm(s.n) {
			s.tick()
			switch q := rounds.Process(i); {
			case kernel.Has(q) || s.random.Float64() >= faults*float64(attempts-attempt)/attempts:
				h.HO = h.HO.With(q)
			case !intact.Has(q) && len(h.Corrupted) < s.corruptions && s.random.IntN(4) > 0:
				h.HO = h.HO.With(q)
				if forged := s.machine.Forge(w.round, s.values, s.random.IntN); forged != sent[q] {
					corrupt(&h, q, forged)
				}
			}
		}
		inbox, sho := received(sent, h)
		if s.ends(s.context(p, m.coordinator, w.round), m.state, inbox, h.HO, sho) && s.pairs(h.HO, others) {
			return h, true
		}
	}
	return rounds.Hearing{}, false
}

// advance updates met for one more round, and reports whether that completes
// the global predicate.
func (s sampler) advance(met []bool, w world, hearings []rounds.Hearing) bool {
	global := s.predicate.Global
	for i := len(global); i > 0; i-- {
		waiting := met[i] && i < len(global) && global[i].Later
		met[i] = waiting || (met[i-1] && s.isGood(global[i-1], w, hearings))
	}
	return len(global) > 0 && met[len(global)]
}

func (s sampler) isGood(good rounds.GoodRound, w world, hearings []rounds.Hearing) bool {
	var satisfied []rounds.Set // the HO sets of the processes that satisfy it
	for p, h := range hearings {
		_, sho := received(make([]rounds.Message, s.n), h)
		c := s.context(rounds.Process(p), h.Coordinator, w.round)
		if (good.Hears == nil || good.Hears(c, h.HO, sho)) && (good.Uniform == 0 || sho == h.HO) {
			satisfied = append(satisfied, h.HO)
		}
	}
	if !oneCoordinator(w) || good.Uniform == 0 {
		return oneCoordinator(w) && len(satisfied) == s.n
	}
	slices.Sort(satisfied)
	for i := good.Uniform - 1; i < len(satisfied); i++ {
		if satisfied[i] == satisfied[i-good.Uniform+1] {
			return true
		}
	}
	return false
}

// fill adds random processes to set until it has size.
func (s sampler) fill(set rounds.Set, size int) rounds.Set {
	for set.Len() < size {
		set = set.With(rounds.Process(s.random.IntN(s.n)))
	}
	return set
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
