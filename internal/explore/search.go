package explore

import (
	"fmt"
	"math"
)

// Options bound a search.
type Options struct {
	// Deviations is the most that a run may have.
	Deviations int
	// Actions is the most that a run may have. Zero allows all of the case's.
	Actions int
	// Ignore names properties not to check, to see what else a bug leads to.
	Ignore []string
}

// maxMoves is far above the length of any run. A longer one would never end.
const maxMoves = 5000

// search is a depth-first search of one case.
type search struct {
	*cluster
	// visited has, for each state, the most deviations that were left when it was searched.
	visited map[fingerprint]int8
	path    []move
	moves   []move
	goals   []goal
	report  Report
	facts   []*fact
}

// Search tries every run of a case within a bound. If one breaks a property, the
// error is a [*Counterexample] with as few deviations as possible.
func Search(cs Case, o Options) (*Report, error) {
	if o.Deviations < 0 || o.Deviations > math.MaxInt8 || o.Actions < 0 {
		return nil, fmt.Errorf("%d deviations and %d actions are no bound: the first is from 0 to %d, and the second is not negative", o.Deviations, o.Actions, math.MaxInt8)
	}
	cl, root, err := newCluster(cs, o.Ignore)
	if err != nil {
		return nil, err
	}
	if o.Actions == 0 || o.Actions > len(cs.groups) {
		o.Actions = len(cs.groups)
	}
	cl.maxActions = o.Actions
	s := &search{cluster: cl, goals: cs.goals}
	for bound := range o.Deviations + 1 {
		if v, err := s.from(root, bound); err != nil {
			return nil, err
		} else if v != nil {
			return nil, s.counterexample(cs, root, bound)
		}
	}
	r := s.report
	r.cs, r.options, r.states, r.nodeStates, r.nodeSteps = cs, o, len(s.visited), len(s.states), len(s.edges)
	return &r, nil
}

// from searches afresh. After a violation, path leads to it.
func (s *search) from(root world, bound int) (*violation, error) {
	s.visited, s.path, s.moves, s.report = map[fingerprint]int8{}, nil, nil, Report{goals: make([]int, len(s.goals))}
	defer s.history.rewind(len(s.history.run))
	return s.visit(root, bound)
}

func (s *search) visit(w world, left int) (*violation, error) {
	key := s.fingerprint(&w)
	before, seen := s.visited[key]
	if seen && int(before) >= left {
		return nil, nil
	}
	s.visited[key] = int8(left)
	if len(s.path) > maxMoves {
		return nil, fmt.Errorf("a run has not come to rest after %d moves", maxMoves)
	}
	first, facts := len(s.moves), len(s.history.run)
	s.moves = s.cluster.moves(s.moves, &w, left > 0)
	if len(s.moves) == first && !seen {
		s.noteEnd()
	}
	for _, m := range s.moves[first:] {
		next := w
		s.path = append(s.path, m)
		v, err := s.play(&next, m)
		if v == nil && err == nil {
			v, err = s.visit(next, left-m.cost())
		}
		if v != nil || err != nil {
			return v, err
		}
		s.path = s.path[:len(s.path)-1]
		s.history.rewind(facts)
	}
	s.moves = s.moves[:first]
	return nil, nil
}

// noteEnd counts a state in which nothing is left to happen.
func (s *search) noteEnd() {
	r := &s.report
	r.ends++
	r.longestRun = max(r.longestRun, len(s.path))
	s.facts = s.facts[:0]
	for _, id := range s.history.run {
		f := &s.history.facts[id].fact
		if s.facts = append(s.facts, f); f.kind == decided {
			r.slots = max(r.slots, f.slot)
		}
	}
	for i, g := range s.goals {
		if g.reached(s.facts) {
			r.goals[i]++
		}
	}
}

// counterexample searches again without each group of actions in turn, so that
// the run which it shows has no action that the violation can do without.
func (s *search) counterexample(cs Case, root world, bound int) error {
	schedule := s.schedule(s.path)
	for group := range cs.groups {
		s.barred |= 1 << group
		switch v, err := s.from(root, bound); {
		case err != nil:
			return err
		case v != nil:
			schedule = s.schedule(s.path)
		default:
			s.barred &^= 1 << group
		}
	}
	if _, err := Replay(cs, schedule, s.ignored); err != nil {
		return err
	}
	return fmt.Errorf("the schedule %s broke a property in the search but not in its replay: a fingerprint misses state, or a replica is not deterministic", schedule)
}
