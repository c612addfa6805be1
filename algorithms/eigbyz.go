package algorithms

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// maxLeaves bounds the tree of EIGByz, which has N!/(N−f−1)! leaves.
const maxLeaves = 1 << 16

// EIGByz returns exponential information gathering, as in section 10 of Debrat
// and Merz. It decides after f+1 rounds, whatever is lost or corrupted, provided
// that everyone correctly hears more than (N+f)/2 common senders in each round,
// and N−f throughout. So 3f+1 members survive f that lie.
//
// Only a synchronous network gives that, so it runs in lock-step only.
func EIGByz(f int) rounds.Algorithm {
	return rounds.Define(fmt.Sprintf("eigbyz:f=%d", f), func(n int) (rounds.Spec[eigState, level], error) {
		kernel := (n+f)/2 + 1
		faults := min(f, n-kernel)
		spec := rounds.Spec[eigState, level]{
			Traits: rounds.Traits{
				Crashes: faults, Corruptions: faults, Weak: true, Periodic: true,
				Synchronous: "it is safe only in synchronous rounds, where every correct member's message arrives in time, " +
					"and no timeout can promise that",
			},
			Predicate: rounds.Predicate{RoundKernel: kernel, RunKernel: n - f},
			Init:      func(v rounds.Value) eigState { return eigState{Vals: level(v[:])} },
			Decision:  func(s eigState) rounds.Option { return s.Decide },
		}
		if f < 0 || f >= n {
			return spec, fmt.Errorf("f=%d must be from 0 to N−1", f)
		}
		if f > 0 && faults == 0 {
			return spec, fmt.Errorf("f=%d needs at least %d members, or its predicate allows no fault at all", f, f+3)
		}
		labels := []rounds.Set{0}
		for r := range f + 1 {
			if len(labels)*(n-r) > maxLeaves {
				return spec, fmt.Errorf("with f=%d its tree has more than %d leaves", f, maxLeaves)
			}
			a := eigRound{n: n, depth: r, labels: labels, last: r == f}
			spec.Rounds = append(spec.Rounds, rounds.Round[eigState, level]{Send: a.send, Update: a.next, Forge: a.forge})
			spec.Predicate.Global = append(spec.Predicate.Global, rounds.GoodRound{})
			labels = children(labels, n)
		}
		return spec, nil
	})
}

// eigState keeps the deepest level of the tree, as no other is read again.
type eigState struct {
	Vals   level
	Decide rounds.Option
}

// eigRound is the round that extends the nodes at one depth.
type eigRound struct {
	n, depth int
	labels   []rounds.Set // the processes in each node's label
	last     bool
}

// A process relays the nodes whose labels do not name it. No other is read.
func (a eigRound) send(c rounds.Context, s eigState, _ rounds.Process) (level, bool) {
	if s.Decide.Valid {
		return "", false
	}
	var relayed []rounds.Value
	for i, label := range a.labels {
		if !label.Has(c.Self) {
			relayed = append(relayed, s.Vals.at(i))
		}
	}
	return levelOf(relayed), true
}

// Node l·q takes what q said of node l, or the default value if q was not
// heard. After the last round each node takes the majority of its children, and
// the root is the decision.
func (a eigRound) next(_ rounds.Context, s eigState, in rounds.Mailbox[level]) eigState {
	if s.Decide.Valid {
		return s
	}
	vals := make([]rounds.Value, 0, len(a.labels)*(a.n-a.depth))
	read := make([]int, a.n)
	for _, label := range a.labels {
		for q := range (rounds.Everyone(a.n) &^ label).All() {
			m, _ := in.From(q)
			vals = append(vals, m.at(read[q]))
			read[q]++
		}
	}
	if !a.last {
		return eigState{Vals: levelOf(vals)}
	}
	for depth := a.depth; depth >= 0; depth-- {
		vals = majorities(vals, a.n-depth)
	}
	return eigState{Decide: rounds.Some(vals[0])}
}

func (a eigRound) forge(values []rounds.Value, choose func(int) int) level {
	relayed := make([]rounds.Value, len(a.labels)*(a.n-a.depth)/a.n)
	for i := range relayed {
		relayed[i] = forgeValue(values, choose)
	}
	return levelOf(relayed)
}
