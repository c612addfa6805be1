package check

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// violation is a property broken at process p and, for Agreement, also q. The
// zero violation is none.
type violation struct {
	property Property
	p, q     rounds.Process
}

// gravity ranks the properties. Of equally short counterexamples, the one that
// breaks the latest of these is reported.
var gravity = []Property{Skippability, Termination, Validity, Integrity, Irrevocability, Agreement}

func (v violation) graverThan(w violation) bool {
	return v.property != "" && slices.Index(gravity, v.property) > slices.Index(gravity, w.property)
}

// origin is the property that says where a decided value must come from.
func (r *rules) origin() Property {
	if r.traits.Weak {
		return Validity
	}
	return Integrity
}

// judge returns the gravest violation in a step from one world to the next. If
// due, the step completes the global predicate. Processes that decide at
// different times are compared too, as the earlier must have kept its decision.
func (r *rules) judge(before, after world, due bool) (worst violation) {
	note := func(v violation) {
		if r.wants(v.property) && v.graverThan(worst) {
			worst = v
		}
	}
	first := rounds.Process(-1)
	for p := range rounds.Process(r.n) {
		was, now := &before.members[p].decision, &after.members[p].decision
		if was.Valid && *was != *now {
			note(violation{property: Irrevocability, p: p})
		}
		if !now.Valid {
			if due {
				note(violation{property: Termination, p: p})
			}
			continue
		}
		if first < 0 {
			first = p
		} else if after.members[first].decision != *now {
			note(violation{Agreement, first, p})
		}
		if !r.mayDecide(after, now.Value) {
			note(violation{property: r.origin(), p: p})
		}
	}
	return worst
}

func (r *rules) mayDecide(w world, v rounds.Value) bool {
	if r.traits.Weak && w.decidable == anyValue {
		return true
	}
	return v == rounds.Value{v[0]} && w.decidable>>v[0]&1 != 0
}

// silentPhase returns a phase in which nobody hears anybody and yet a state of
// w changes, if there is one and the algorithm has promised otherwise.
func (r *rules) silentPhase(w world) []action {
	if !r.skips() || !r.wants(Skippability) || w.round%r.steps != 0 {
		return nil
	}
	for coordinator := range rounds.Process(r.n) {
		for p, m := range w.members {
			s := m.state
			for step := range r.steps {
				s = r.machine.Update(r.context(rounds.Process(p), coordinator, w.round+step), s, nil)
			}
			if s != m.state {
				silence := action{hearings: slices.Repeat([]rounds.Hearing{{Coordinator: coordinator}}, r.n)}
				return slices.Repeat([]action{silence}, int(r.steps))
			}
		}
		if !r.picks {
			break
		}
	}
	return nil
}

// changed returns the first process whose state a silent phase changed.
func changed(before, after world) violation {
	for p, m := range before.members {
		if m.local != after.members[p].local {
			return violation{property: Skippability, p: rounds.Process(p)}
		}
	}
	return violation{}
}

func (v violation) reason(before, after world) string {
	was, now := before.members[v.p], after.members[v.p]
	switch v.property {
	case Agreement:
		return fmt.Sprintf("p%d decided %v and p%d decided %v", v.p, now.decision, v.q, after.members[v.q].decision)
	case Irrevocability:
		return fmt.Sprintf("the decision of p%d changed from %v to %v", v.p, was.decision, now.decision)
	case Integrity:
		return fmt.Sprintf("p%d decided %v, which nobody proposed", v.p, now.decision)
	case Validity:
		return fmt.Sprintf("p%d decided %v, although all proposed the same other value", v.p, now.decision)
	case Termination:
		return fmt.Sprintf("the global predicate is met, but p%d has not decided", v.p)
	default:
		return fmt.Sprintf("a phase of silence took p%d from %v to %v, so rounds cannot be skipped", v.p, was.state, now.state)
	}
}
