package explore

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
)

// world is a state of the whole cluster, apart from its history. Worlds share
// their slices, so none is changed in place.
type world struct {
	nodes   [size]stateID
	pending []inputID // messages under way and writes in flight, oldest first
	holds   []hold    // sorted
	done    uint32    // the groups of actions that have happened, by bit
}

// hold keeps pending events back until it is released, which may be never.
type hold struct {
	scope scope
	event inputID // for oneEvent
	lane  lane    // for the others
}

type scope uint8

const (
	oneEvent  scope = iota // later ones overtake it
	wholeLane              // also all that come later on its lane
	wholeLink              // all between two nodes, in both directions
)

func holdOf(s scope, id inputID, l lane) hold {
	switch s {
	case oneEvent:
		return hold{scope: s, event: id}
	case wholeLane:
		return hold{scope: s, lane: l}
	default:
		return hold{scope: s, lane: lane{from: min(l.from, l.to), to: max(l.from, l.to)}}
	}
}

// code is a number that no other hold has.
func (h hold) code() uint64 {
	code := uint64(h.event)<<32 | uint64(h.scope)<<24 | uint64(h.lane.from)<<16 | uint64(h.lane.to)<<8
	if h.lane.urgent {
		code++
	}
	return code
}

// move is one choice of the search.
type move struct {
	kind moveKind
	// index is a position in pending for a delivery or a hold, in holds for a
	// release, and in the case's actions for an action.
	index int
	scope scope
	// deviates says that the move counts against the bound.
	deviates bool
}

func (m move) cost() int {
	if m.deviates {
		return 1
	}
	return 0
}

type moveKind uint8

const (
	deliver moveKind = iota
	holdBack
	release
	act
)

// cluster holds the rules by which worlds follow each other in one case.
type cluster struct {
	*automaton
	actions []knownAction
	// maxActions is how many actions a run may have, and barred are groups that it may not have.
	maxActions int
	barred     uint32
	// ignored are properties that end no run.
	ignored []string
}

type knownAction struct {
	action
	group  uint32 // as a bit
	inputs []inputID
	events []inputID
}

// next returns the position of the oldest event that is not held, or -1.
func (cl *cluster) next(w *world) int {
	return slices.IndexFunc(w.pending, func(id inputID) bool {
		return !slices.ContainsFunc(w.holds, func(h hold) bool { return h == holdOf(h.scope, id, cl.inputs[id].lane) })
	})
}

// moves appends the moves of w to list, leaving out the deviations unless mayDeviate is set.
//
// The default is to deliver the oldest event that is not held, and every other
// move is a deviation. When there is no such event the cluster is at rest, and
// any action or release may come next for free.
func (cl *cluster) moves(list []move, w *world, mayDeviate bool) []move {
	next := cl.next(w)
	busy := next >= 0
	if busy {
		if list = append(list, move{kind: deliver, index: next}); !mayDeviate {
			return list
		}
		scopes := []scope{oneEvent, wholeLane, wholeLink}
		if cl.inputs[w.pending[next]].kind == synced {
			scopes = []scope{wholeLane} // a disk has one write in flight, and no link
		}
		for _, s := range scopes {
			list = append(list, move{kind: holdBack, index: next, scope: s, deviates: true})
		}
	}
	for i := range cl.actions {
		if (w.done|cl.barred)&cl.actions[i].group == 0 && bits.OnesCount32(w.done) < cl.maxActions {
			list = append(list, move{kind: act, index: i, deviates: busy})
		}
	}
	for i := range w.holds {
		list = append(list, move{kind: release, index: i, deviates: busy})
	}
	return list
}

// play makes a move in w, and adds its facts to the history.
func (cl *cluster) play(w *world, m move) (*violation, error) {
	switch m.kind {
	case deliver:
		id := w.pending[m.index]
		w.pending = without(w.pending, m.index)
		return cl.give(w, id)
	case holdBack:
		id := w.pending[m.index]
		w.holds = append(slices.Clip(w.holds), holdOf(m.scope, id, cl.inputs[id].lane))
		slices.SortFunc(w.holds, func(x, y hold) int { return cmp.Compare(x.code(), y.code()) })
	case release:
		w.holds = without(w.holds, m.index)
	case act:
		action := &cl.actions[m.index]
		w.done |= action.group
		w.pending = append(slices.Clip(w.pending), action.events...)
		for _, id := range action.inputs {
			if v, err := cl.give(w, id); v != nil || err != nil {
				return v, err
			}
		}
	}
	return nil, nil
}

func without[T any](list []T, i int) []T {
	if i == 0 {
		return list[1:]
	}
	return slices.Concat(list[:i], list[i+1:])
}

// give has a node take an input.
func (cl *cluster) give(w *world, id inputID) (*violation, error) {
	at := cl.inputs[id].at
	if cl.inputs[id].kind == start { // the crash takes the write in flight with it
		w.pending = slices.DeleteFunc(slices.Clone(w.pending), func(e inputID) bool { return cl.inputs[e].lane == lane{from: at, to: at} })
	}
	e, err := cl.follow(origin{w.nodes[at], id})
	if err != nil {
		return nil, err
	}
	w.nodes[at], w.pending = e.to, append(slices.Clip(w.pending), e.events...)
	for _, f := range e.facts {
		if v := cl.history.add(at, f); cl.counts(v) {
			return v, nil
		}
	}
	if cl.counts(e.violated) {
		return e.violated, nil
	}
	return nil, nil
}

func (cl *cluster) counts(v *violation) bool {
	return v != nil && !slices.Contains(cl.ignored, v.property)
}

// fingerprint covers w and the history of the run that has led to it.
func (cl *cluster) fingerprint(w *world) fingerprint {
	buf := make([]byte, 0, 256)
	for _, word := range cl.history.digest {
		buf = binary.LittleEndian.AppendUint64(buf, word)
	}
	buf = binary.AppendUvarint(buf, uint64(w.done))
	for _, s := range w.nodes {
		buf = binary.AppendUvarint(buf, uint64(s))
	}
	buf = binary.AppendUvarint(buf, uint64(len(w.holds)))
	for _, h := range w.holds {
		buf = binary.AppendUvarint(buf, h.code())
	}
	for _, id := range w.pending {
		buf = binary.AppendUvarint(buf, uint64(id))
	}
	return fingerprintOf(buf)
}
