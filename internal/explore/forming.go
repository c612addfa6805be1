package explore

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// newCluster returns the rules of a case and the world that its runs start from:
// the cluster has formed, a coordinates, and nothing is under way.
func newCluster(cs Case, ignored []string) (*cluster, world, error) {
	for _, name := range ignored {
		if !slices.Contains(properties, name) {
			return nil, world{}, fmt.Errorf("there is no property %q, only %s", name, strings.Join(properties, ", "))
		}
	}
	cl := &cluster{automaton: newAutomaton(newHistory()), maxActions: len(cs.groups), ignored: ignored}
	var errs []error
	intern := func(inputs []input) (list []inputID) {
		for _, in := range inputs {
			id, err := cl.intern(in)
			list, errs = append(list, id), append(errs, err)
		}
		return list
	}
	for i, group := range cs.groups {
		for _, action := range group {
			cl.actions = append(cl.actions, knownAction{action, 1 << i, intern(action.inputs), intern(action.events)})
		}
	}
	// At first b has a's hint too, so that a is elected unopposed.
	script := [][]inputID{intern(append(everywhere(start), input{kind: hint, at: b, from: a}))}
	script = append(script, slices.Repeat([][]inputID{intern(everywhere(tick))}, formingTicks)...)
	script = append(script, intern(everywhere(hint)))
	if err := errors.Join(errs...); err != nil {
		return nil, world{}, err
	}
	w := world{nodes: [size]stateID{0, 1, 2}}
	for _, inputs := range script {
		if err := cl.settle(&w, inputs); err != nil {
			return nil, world{}, fmt.Errorf("while the cluster forms: %w", err)
		}
	}
	for _, state := range w.nodes {
		n, err := cl.revive(state)
		if err != nil {
			return nil, world{}, err
		}
		if st := n.replica.Status(); st.Coordinator != a.String() || !st.Ready {
			return nil, world{}, fmt.Errorf("after %d ticks, %s is not ready or does not follow a: %+v", formingTicks, n.place, st)
		}
	}
	return cl, w, nil
}

// formingTicks outlasts the time for which a new phase is safe from rivals.
const formingTicks = 6

// settle gives the inputs, and then delivers all that follows in order.
func (cl *cluster) settle(w *world, inputs []inputID) error {
	for w.pending = slices.Clone(inputs); len(w.pending) > 0; {
		if v, err := cl.play(w, move{kind: deliver}); err != nil {
			return err
		} else if v != nil {
			return fmt.Errorf("%s: %s", v.property, v.detail)
		}
	}
	return nil
}
