package check

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// trace turns the finding into a Counterexample. Nodes record neither the
// actions between them nor how processes were renumbered, so it finds both again.
func (e *explorer) trace() error {
	var path []string
	for i := e.found.node; i != noParent; i = e.nodes[i].parent {
		path = append(path, e.nodes[i].key)
	}
	slices.Reverse(path)

	var start beginning
	for start = range e.beginnings() {
		if string(e.encode(e.begin(start))) == path[0] {
			break
		}
	}
	names := slices.Clone(e.order) // process p of the node is process names[p] of the run
	var actions []action
	for i := 1; i < len(path); i++ {
		a, order := e.between(path[i-1], path[i])
		if order == nil {
			return e.unrepeatable()
		}
		actions = append(actions, a.renamed(names))
		for p := range order {
			order[p] = names[order[p]]
		}
		names = order
	}
	for _, a := range e.found.actions {
		actions = append(actions, a.renamed(names))
	}
	return e.replay(start, actions, e.found.property)
}

// between returns an action that leads from one key to another, and the order
// in which the second holds the processes of the first.
func (e *explorer) between(from, to string) (action, []rounds.Process) {
	w := e.decode(from)
	for s, next := range e.successors(w) {
		if string(e.encode(next)) == to {
			order := slices.Clone(e.order)
			return e.explain(s, next), order
		}
	}
	for _, mv := range e.moves(w, e.forgeries[w.round%e.steps]) {
		if a := (action{move: &mv}); string(e.encode(e.apply(w, a))) == to {
			return a, slices.Clone(e.order)
		}
	}
	return action{}, nil
}

// explain returns a round that leads from a setting to next. To keep it easy to
// read, each process has as few corruptions, then as few messages, as will do.
func (e *explorer) explain(s *setting, next world) action {
	a := action{hearings: make([]rounds.Hearing, e.n)}
	for p := range rounds.Process(e.n) {
		m, best := next.members[p], &a.hearings[p]
		best.Coordinator = m.coordinator
		if m.stalled {
			a.stalls = a.stalls.With(p)
			continue
		}
		l, least := e.listener(s, p), -1
		e.hearings(l, func(h hearing) {
			corrupted := h.ho &^ h.sho
			cost := corrupted.Len()*(e.n+1) + h.ho.Len()
			if (least >= 0 && cost >= least) || (s.paired != nil && h.ho != s.paired[p]) {
				return
			}
			if allowed, state := e.step(l, h); allowed && state == m.state {
				least, best.HO, best.Corrupted = cost, h.ho, nil
				for q := range corrupted.All() {
					corrupt(best, q, h.inbox[q])
				}
			}
		})
	}
	return a
}

func (a action) renamed(names []rounds.Process) action {
	if a.move != nil {
		mv := *a.move
		mv.process, mv.from = names[mv.process], names[mv.from]
		return action{move: &mv}
	}
	renamed := action{hearings: make([]rounds.Hearing, len(names))}
	for p, h := range a.hearings {
		to := rounds.Hearing{Coordinator: names[h.Coordinator]}
		for q := range h.HO.All() {
			to.HO = to.HO.With(names[q])
			if forged, ok := h.Corrupted[q]; ok {
				corrupt(&to, names[q], forged)
			}
		}
		renamed.hearings[names[p]] = to
		if a.stalls.Has(rounds.Process(p)) {
			renamed.stalls = renamed.stalls.With(names[p])
		}
	}
	return renamed
}

func corrupt(h *rounds.Hearing, from rounds.Process, forged rounds.Message) {
	if h.Corrupted == nil {
		h.Corrupted = map[rounds.Process]rounds.Message{}
	}
	h.Corrupted[from] = forged
}

func (r *rules) unrepeatable() error {
	return fmt.Errorf("%s broke a property in a run that cannot be repeated: "+
		"a function is not pure, or it is wrongly declared Symmetric or Periodic", r.machine.Name())
}
