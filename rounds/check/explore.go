package check

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// explorer searches breadth first, a round at a time, so the first
// counterexample that it meets is a shortest one.
type explorer struct {
	*rules
	symmetric bool
	period    uint64             // after so many rounds the algorithm repeats; zero if never
	forgeries [][]rounds.Message // by step

	nodes    []node
	seen     map[string]struct{}
	memo     map[string][]outcome
	messages map[rounds.Message]uint32

	found finding
	err   error

	// Buffers that encode and outcomes reuse.
	key, memoKey []byte
	order, place []rounds.Process
	ranks        []uint64
}

// node is a world reached, as encode writes it, and the one it was first reached from.
type node struct {
	key    string
	parent int
}

const (
	noParent = -1
	// maxMemo bounds the remembered lists of outcomes.
	maxMemo = 1 << 20
)

// finding is a violation and the actions that lead to it from a node.
type finding struct {
	violation
	node    int
	actions []action
}

func explore(r *rules) error {
	e, err := newExplorer(r)
	if err != nil {
		return err
	}
	return e.run()
}

func (e *explorer) run() error {
	for b := range e.beginnings() {
		w := e.begin(b)
		if v := e.judge(w, w, false); v.property != "" {
			return e.replay(b, nil, v.property)
		}
		if e.add(w, noParent); e.err != nil {
			return e.err
		}
	}
	last := e.options.Phases * int(e.steps)
	for round, from := 0, 0; e.found.property == "" && e.err == nil; round++ {
		e.betweenRounds(from, round > 0)
		to := len(e.nodes)
		if from == to || (last > 0 && round == last) || e.found.property != "" {
			e.search.FixedPoint = from == to && e.period > 0
			break
		}
		e.reach(round + 1)
		for i := from; i < to && !e.done(); i++ {
			e.runRound(i)
		}
		from = to
	}
	if e.found.property != "" {
		return e.trace()
	}
	if e.err == nil {
		e.conclude()
	}
	return e.err
}

func newExplorer(r *rules) (*explorer, error) {
	if r.n > maxExhaustiveN {
		return nil, fmt.Errorf("%w: N is above %d", ErrTooLarge, maxExhaustiveN)
	}
	e := &explorer{
		rules: r,
		// A world's kernel is not renumbered with its processes.
		symmetric: r.traits.Symmetric && r.predicate.RoundKernel == 0 && r.predicate.RunKernel == 0,
		forgeries: make([][]rounds.Message, r.steps),
		seen:      map[string]struct{}{},
		memo:      map[string][]outcome{},
		messages:  map[rounds.Message]uint32{},
		order:     make([]rounds.Process, r.n),
		place:     make([]rounds.Process, r.n),
		ranks:     make([]uint64, r.n),
	}
	r.search.symmetric = e.symmetric
	if r.traits.Periodic {
		e.period = r.steps
		if r.traits.Rotating {
			e.period *= uint64(r.n)
		}
	}
	for step := range r.steps {
		if r.corruptions == 0 {
			break
		}
		if e.forgeries[step] = r.machine.Forgeries(step, r.values); e.forgeries[step] == nil {
			return nil, fmt.Errorf("%w: a message of round %d can be corrupted in too many ways", ErrTooLarge, step)
		}
	}
	return e, nil
}

// done reports whether the rest of the round cannot change the result.
func (e *explorer) done() bool {
	return e.err != nil || e.found.property == cmp.Or(e.options.Only, Agreement)
}

// beginnings yields every choice of proposals, of a least kernel and of a least
// set of intact senders. Larger sets need no search of their own, as those outside
// may be heard correctly too.
func (e *explorer) beginnings() iter.Seq[beginning] {
	var twins rounds.Set
	if e.symmetric {
		twins = rounds.Everyone(e.n) &^ 1
	}
	return func(yield func(beginning) bool) {
		for choice := range tuples(slices.Repeat([]int{len(e.values)}, e.n), twins) {
			proposals := make([]rounds.Value, e.n)
			for p, i := range choice {
				proposals[p] = e.values[i]
			}
			alike := e.twins(e.begin(beginning{proposals: proposals}))
			for kernel := range supersets(0, e.n, e.predicate.RunKernel, 0) {
				for intact := range supersets(0, e.n, e.leastIntact(e.predicate.RunLiars), alike) {
					if !yield(beginning{proposals, kernel, intact}) {
						return
					}
				}
			}
		}
	}
}

// betweenRounds checks the nodes of one round for Skippability and, if they may
// move, adds to them all that moves lead to.
func (e *explorer) betweenRounds(from int, mayMove bool) {
	for i := from; e.onNetwork() && i < len(e.nodes) && !e.done(); i++ {
		e.tick()
		w := e.decode(e.nodes[i].key)
		if silence := e.silentPhase(w); silence != nil && e.found.property == "" {
			e.found = finding{violation{property: Skippability}, i, silence}
		}
		if !mayMove {
			continue
		}
		for _, mv := range e.moves(w, e.forgeries[w.round%e.steps]) {
			next := e.apply(w, action{move: &mv})
			if v := e.judge(w, next, false); v.graverThan(e.found.violation) {
				e.found = finding{v, i, []action{{move: &mv}}}
			}
			e.add(next, i)
		}
	}
}

// runRound adds all that one round can make of node i.
func (e *explorer) runRound(i int) {
	if len(e.memo) > maxMemo {
		clear(e.memo)
		clear(e.messages)
	}
	w := e.decode(e.nodes[i].key)
	stuck := true
	for s, next := range e.successors(w) {
		stuck = false
		due := s.good != nil && next.good == len(e.predicate.Global)
		e.goodRun = e.goodRun || due
		if v := e.judge(w, next, due); v.graverThan(e.found.violation) {
			e.found = finding{v, i, []action{e.explain(s, next)}}
		}
		if !due && e.found.property == "" {
			e.add(next, i)
		}
		if e.done() {
			return
		}
	}
	if stuck && w.good == 0 && e.err == nil {
		e.err = fmt.Errorf("the predicate of %s allows no round at all", e.machine.Name())
	}
}

func (e *explorer) add(w world, parent int) {
	key := e.encode(w)
	if _, ok := e.seen[string(key)]; ok {
		return
	}
	if len(e.nodes) >= e.options.MaxStates {
		e.overflow()
		return
	}
	n := node{string(key), parent}
	e.seen[n.key] = struct{}{}
	e.nodes = append(e.nodes, n)
	e.search.States = len(e.nodes)
}

func (e *explorer) overflow() {
	e.err = fmt.Errorf("%w: more than %s", ErrTooLarge, count(e.options.MaxStates, "state"))
}
