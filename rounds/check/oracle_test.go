package check

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// The explorer's shortcuts (symmetry, twins, the memo, largest HO sets, least
// kernels) must neither lose a state nor invent one. The oracle takes none.
func TestExplorerReachesWhatBruteForceReaches(t *testing.T) {
	for _, c := range []struct {
		algorithm string
		n, phases int
	}{
		{"onethirdrule", 4, 3},
		{"uniformvoting", 3, 2},
		{"lastvoting", 3, 2},
		{"chandratoueg", 3, 2},
		{"ute", 4, 2},
		{"ute:alpha=1", 5, 1},
		{"rotatingcoordinator", 3, 1},
	} {
		t.Run(c.algorithm, func(t *testing.T) {
			if testing.Short() && c.algorithm == "lastvoting" {
				c.phases = 1
			}
			a, err := algorithms.Parse(c.algorithm)
			if err != nil {
				t.Fatal(err)
			}
			m, err := a.For(c.n)
			if err != nil {
				t.Fatal(err)
			}
			got, want := explored(t, m, c.phases), bruteForce(m, c.phases)
			if !maps.Equal(got, want) || len(want) < 10 {
				t.Errorf("the explorer reached %d kinds of state and brute force %d, and they must be the same ones", len(got), len(want))
			}
		})
	}
}

// tally is a toy whose state shows what was lost and corrupted, and when.
type tally struct {
	X           rounds.Value
	Ones, Round int
}

func tallying(p rounds.Predicate) rounds.Algorithm {
	return rounds.Define("tally", func(n int) (rounds.Spec[tally, rounds.Value], error) {
		return rounds.Spec[tally, rounds.Value]{
			Traits:    rounds.Traits{Corruptions: 2, Symmetric: true, Synchronous: "it is a toy"},
			Predicate: p,
			Init:      func(v rounds.Value) tally { return tally{X: v} },
			Decision:  func(tally) rounds.Option { return rounds.Option{} },
			Rounds: []rounds.Round[tally, rounds.Value]{{
				Send: func(_ rounds.Context, s tally, _ rounds.Process) (rounds.Value, bool) { return s.X, true },
				Update: func(c rounds.Context, s tally, in rounds.Mailbox[rounds.Value]) tally {
					if in.Len() == n {
						s.Ones, s.Round = in.Count(rounds.Value{1}), int(c.Round)+1
					}
					return s
				},
				Forge: func(values []rounds.Value, choose func(int) int) rounds.Value { return values[choose(len(values))] },
			}},
		}, nil
	})
}

// Each predicate here allows more than the one before it.
func TestExplorerKeepsToTheLimitsOnLiars(t *testing.T) {
	fewer := 0
	for _, p := range []rounds.Predicate{{RunLiars: 1}, {RoundLiars: 1, RunLiars: 2}, {RoundLiars: 2}} {
		m, err := tallying(p).For(3)
		if err != nil {
			t.Fatal(err)
		}
		got, want := explored(t, m, 2), bruteForce(m, 2)
		if !maps.Equal(got, want) || len(want) <= fewer {
			t.Errorf("%+v: the explorer reached %d kinds of state and brute force %d, and they must be the same ones, more than %d",
				p, len(got), len(want), fewer)
		}
		fewer = len(want)
	}
}

// kind names a global state, leaving out which process is in which state.
func kind(step uint64, states []rounds.State) string {
	var names []string
	for _, s := range states {
		names = append(names, s.String())
	}
	slices.Sort(names)
	return fmt.Sprint(step, names)
}

func explored(t *testing.T, m *rounds.Machine, phases int) map[string]bool {
	r, err := newRules(m, underPredicate, Options{Values: 2, Phases: phases, MaxStates: defaultMaxStates})
	if err != nil {
		t.Fatal(err)
	}
	e, err := newExplorer(r)
	if err != nil {
		t.Fatal(err)
	}
	if err := e.run(); err != nil {
		t.Fatal(err)
	}
	kinds := map[string]bool{}
	for _, n := range e.nodes {
		w := e.decode(n.key)
		var states []rounds.State
		for _, m := range w.members {
			states = append(states, m.state)
		}
		kinds[kind(w.round%e.steps, states)] = true
	}
	return kinds
}

const maxOracleN = 5

type global struct {
	states       [maxOracleN]rounds.State
	coordinators [maxOracleN]rounds.Process
	kernel       rounds.Set
	liars        rounds.Set // so far in the run
}

type result struct {
	state   rounds.State
	ho, sho rounds.Set
}

// counting calls visit with each sequence of n digits below base.
func counting(n, base int, visit func([]int), digits ...int) {
	if len(digits) == n {
		visit(digits)
		return
	}
	for d := range base {
		counting(n, base, visit, append(digits, d)...)
	}
}

func bruteForce(m *rounds.Machine, phases int) map[string]bool {
	n, steps := m.N(), m.PhaseLength()
	layer, kinds := map[global]bool{}, map[string]bool{}
	counting(n, 2, func(digits []int) {
		g := global{kernel: rounds.Everyone(n)}
		for p, d := range digits {
			g.states[p] = m.Init(rounds.Value{byte(d)})
		}
		layer[g] = true
	})
	for round := uint64(0); ; round++ {
		for g := range layer {
			kinds[kind(round%steps, g.states[:n])] = true
		}
		if round == uint64(phases)*steps {
			return kinds
		}
		next := map[global]bool{}
		for g := range layer {
			if round%steps == 0 && m.Traits().Coordinated && !m.Traits().Rotating {
				counting(n, n, func(digits []int) {
					for p, d := range digits {
						g.coordinators[p] = rounds.Process(d)
					}
					bruteRound(m, round, g, next)
				})
			} else {
				bruteRound(m, round, g, next)
			}
		}
		layer = next
	}
}

func bruteRound(m *rounds.Machine, round uint64, g global, into map[global]bool) {
	n, predicate := m.N(), m.Predicate()
	var results [maxOracleN][]result
	for p := range n {
		results[p] = bruteResults(m, round, g, rounds.Process(p))
	}
	if (round+1)%m.PhaseLength() == 0 {
		clear(g.coordinators[:])
	}
	var combine func(g global, earlier []result)
	combine = func(g global, earlier []result) {
		if len(earlier) == n {
			into[g] = true
			return
		}
		for _, r := range results[len(earlier)] {
			next := g
			next.states[len(earlier)] = r.state
			next.kernel &= r.sho
			liars := r.ho &^ r.sho
			for _, o := range earlier {
				liars |= o.ho &^ o.sho
			}
			if predicate.RunLiars > 0 {
				next.liars |= liars
			}
			if liars.Len() > cmp.Or(predicate.RoundLiars, n) || next.liars.Len() > predicate.RunLiars {
				continue
			}
			split := predicate.Pair != nil && slices.ContainsFunc(earlier, func(o result) bool { return !predicate.Pair(r.ho, o.ho) })
			if !split && next.kernel.Len() >= predicate.RunKernel {
				combine(next, append(earlier, r))
			}
		}
	}
	combine(g, nil)
}

func bruteResults(m *rounds.Machine, round uint64, g global, p rounds.Process) (all []result) {
	context := func(q rounds.Process) rounds.Context {
		c := m.Context(q, round)
		if !m.Traits().Rotating {
			c.Coordinator = g.coordinators[q]
		}
		return c
	}
	var forgeries []rounds.Message
	if m.Traits().Corruptions > 0 {
		forgeries = m.Forgeries(round, []rounds.Value{{0}, {1}})
	}
	counting(m.N(), 2+len(forgeries), func(fates []int) {
		var r result
		for q, fate := range fates {
			r.ho |= rounds.Set(bit(fate > 0)) << q
			r.sho |= rounds.Set(bit(fate == 1)) << q
		}
		if !m.Allows(r.ho, r.sho) {
			return
		}
		inbox := make([]rounds.Message, m.N())
		for q := range r.ho.All() {
			if inbox[q] = m.Send(context(q), g.states[q], p); fates[q] > 1 {
				inbox[q] = forgeries[fates[q]-2]
			}
		}
		r.state = m.Update(context(p), g.states[p], inbox)
		if predicate := m.Predicate(); predicate.Pair == nil && predicate.RunKernel == 0 {
			// Of the sets, only who was corrupted can matter to the other processes.
			if r.ho, r.sho = r.ho&^r.sho, 0; predicate.RoundLiars+predicate.RunLiars == 0 {
				r.ho = 0
			}
		}
		if !slices.Contains(all, r) {
			all = append(all, r)
		}
	})
	return all
}
