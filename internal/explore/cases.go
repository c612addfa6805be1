package explore

import (
	"fmt"
	"slices"
	"strings"
)

// The two commands.
const (
	red  = "red"
	blue = "blue"
)

// Case is what may happen to a cluster of a, b and c that a coordinates.
type Case struct {
	Name string
	// groups are the actions. At most one of each group happens, and the groups come in any order.
	groups [][]action
	// goals are what some run must reach, or the search has missed its point.
	goals []goal
}

// action is something that comes from outside the protocol.
type action struct {
	word   string // in a schedule
	name   string
	inputs []input // happen at once
	events []input // are set under way
}

func proposal(at place, command string) []action {
	return []action{{word: command, name: fmt.Sprintf("%s is given the command %q", at, command), inputs: []input{{kind: propose, at: at, text: command}}}}
}

// handover has a ask b to take over. Until a hears of b's phase, both coordinate.
var handover = []action{{word: "handover", name: "a offers its place to a successor", inputs: []input{{kind: leave, at: a}}}}

// suspicion has b and c take a for dead while it runs on. Then b stands, and so may a.
var suspicion = []action{{
	word:   "suspect",
	name:   "b and c wrongly suspect a",
	inputs: []input{{kind: disconnect, at: b, from: a}, {kind: disconnect, at: c, from: a}},
}}

func crashes() (group []action) {
	for p := range place(size) {
		crash := action{word: "crash-" + p.String(), name: fmt.Sprintf("%s crashes and restarts", p), inputs: []input{{kind: start, at: p}}}
		for peer := range place(size) {
			if peer != p {
				crash.events = append(crash.events, input{kind: disconnect, at: peer, from: p})
			}
		}
		group = append(group, crash)
	}
	return group
}

// removing returns cs with one more action: the removal of one of some members.
func (cs Case) removing(members ...place) Case {
	var group []action
	for _, p := range members {
		id := p.String()
		group = append(group, action{word: "remove-" + id, name: "b is asked to remove " + id, inputs: []input{{kind: remove, at: b, text: id}}})
		cs.goals = append(slices.Clip(cs.goals), removes(p))
	}
	cs.groups = append(slices.Clip(cs.groups), group)
	return cs
}

// change is the case of that name, without its removals.
var change = Case{"change", [][]action{proposal(a, red), handover}, []goal{newEpochCommits, rivalEndsEpoch}}

// timeout is long enough for the first repeat of a message that has had no answer.
func timeout() []action {
	const ticks = 4
	wait := action{word: "ticks", name: fmt.Sprintf("%d ticks pass", ticks)}
	for range ticks {
		wait.inputs = append(wait.inputs, everywhere(tick)...)
	}
	return []action{wait}
}

func everywhere(kind inputKind) (inputs []input) {
	for p := range place(size) {
		inputs = append(inputs, input{kind: kind, at: p, from: p})
	}
	return inputs
}

// Cases returns all cases.
func Cases() []Case {
	atA, atB := proposal(a, red), proposal(b, blue)
	return []Case{
		{"handover", [][]action{atA, atB, handover, crashes()}, slices.Concat(orderGoals, rivalGoals, crashGoals)},
		{"suspicion", [][]action{atA, atB, suspicion, crashes()}, slices.Concat(orderGoals, rivalGoals, crashGoals)},
		{"timeout", [][]action{atA, handover, crashes(), timeout()}, slices.Concat(orderGoals[:1], rivalGoals[1:], crashGoals)},
		change.removing(a, b, c),
		Case{"change-crash", [][]action{atA, crashes()}, slices.Concat(crashGoals, []goal{newEpochCommits, removedStops})}.removing(a, b, c),
	}
}

// Find returns the case of a name.
func Find(name string) (Case, error) {
	var names []string
	for _, cs := range Cases() {
		if cs.Name == name {
			return cs, nil
		}
		names = append(names, cs.Name)
	}
	return Case{}, fmt.Errorf("there is no case %q, only %s", name, strings.Join(names, ", "))
}
