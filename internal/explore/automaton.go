package explore

import (
	"fmt"
	"slices"
)

// automaton remembers what each input does to each state of a node. Most steps
// of the search repeat a step that one node has taken in another run, and then
// cost a look-up.
//
// A replica is never copied. For a step that is new, the automaton makes a fresh
// node and gives it the inputs that first led to the state.
type automaton struct {
	hasher  *hasher
	history *history

	inputs   []knownInput
	inputIDs map[fingerprint]inputID
	states   []origin
	stateIDs map[fingerprint]stateID
	edges    map[origin]*edge
	// recent holds the nodes of the latest states. As a rule the next new step
	// goes on from one of them, which saves the replay.
	recent [256]liveNode
}

type (
	inputID int32
	stateID int32
)

type knownInput struct {
	input
	lane lane
}

// origin is a state and an input to it. The first states, one for each place, have none.
type origin struct {
	state stateID
	input inputID
}

// edge is a step, in the form that the search uses.
type edge struct {
	to       stateID
	events   []inputID // that it sets under way
	facts    []factID
	violated *violation
}

type liveNode struct {
	state stateID
	node  *node
}

func newAutomaton(h *history) *automaton {
	return &automaton{
		hasher:  newHasher(codeOf(resolve), codeOf(new(node).observe), codeOf(watcher{}.moved)),
		history: h, inputIDs: map[fingerprint]inputID{}, stateIDs: map[fingerprint]stateID{}, edges: map[origin]*edge{},
		states: make([]origin, size),
	}
}

func (m *automaton) intern(in input) (inputID, error) {
	key, err := hash(m.hasher, &in)
	if err != nil {
		return 0, err
	}
	id, known := m.inputIDs[key]
	if !known {
		id = inputID(len(m.inputs))
		m.inputIDs[key], m.inputs = id, append(m.inputs, knownInput{in, in.lane()})
	}
	return id, nil
}

// follow returns the step that an input leads to.
func (m *automaton) follow(from origin) (*edge, error) {
	if e := m.edges[from]; e != nil {
		return e, nil
	}
	n, err := m.revive(from.state)
	if err != nil {
		return nil, err
	}
	e, key, err := m.run(n, from.input)
	if err != nil {
		return nil, err
	}
	var known bool
	if e.to, known = m.stateIDs[key]; !known {
		e.to = stateID(len(m.states))
		m.stateIDs[key], m.states = e.to, append(m.states, from)
	}
	m.edges[from], m.recent[int(e.to)%len(m.recent)] = e, liveNode{e.to, n}
	return e, nil
}

// run gives n an input, and returns the step without its target, and n's new fingerprint.
func (m *automaton) run(n *node, in inputID) (*edge, fingerprint, error) {
	s, err := n.take(&m.inputs[in].input, false)
	if err != nil {
		return nil, fingerprint{}, err
	}
	if s.writes {
		s.sent = slices.Insert(s.sent, 0, input{kind: synced, at: n.place, from: n.place})
	}
	e := &edge{violated: s.violated}
	for _, event := range s.sent {
		id, err := m.intern(event)
		if err != nil {
			return nil, fingerprint{}, err
		}
		e.events = append(e.events, id)
	}
	for _, f := range s.facts {
		if id := m.history.intern(f); !slices.Contains(e.facts, id) {
			e.facts = append(e.facts, id)
		}
	}
	key, err := hash(m.hasher, n)
	return e, key, err
}

// revive returns a node in a given state, which is the caller's to change.
func (m *automaton) revive(s stateID) (*node, error) {
	if n := m.ready(s); n != nil {
		return n, nil
	}
	n, err := m.replay(s)
	if err != nil {
		return nil, err
	}
	key, err := hash(m.hasher, n)
	if err == nil && m.stateIDs[key] != s {
		err = fmt.Errorf("the same inputs have led %s to two states: a replica is not deterministic, or it has changed a message after sending it", n.place)
	}
	return n, err
}

// ready returns a node in a given state if that takes no replay, or else nil.
func (m *automaton) ready(s stateID) (n *node) {
	if s < size {
		return &node{place: place(s)}
	}
	if live := &m.recent[int(s)%len(m.recent)]; live.state == s {
		n, *live = live.node, liveNode{}
	}
	return n
}

func (m *automaton) replay(s stateID) (*node, error) {
	if n := m.ready(s); n != nil {
		return n, nil
	}
	n, err := m.replay(m.states[s].state)
	if err == nil {
		_, err = n.take(&m.inputs[m.states[s].input].input, true)
	}
	return n, err
}
