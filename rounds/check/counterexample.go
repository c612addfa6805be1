package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/rounds"
)

// Counterexample is a run that breaks a property. Unless it was sampled, no run
// of the same search breaks one in fewer rounds; for Skippability, the silent
// phase at the end is not counted.
type Counterexample struct {
	// Property is what the run breaks.
	Property Property
	// Proposals holds each process's first proposal.
	Proposals []rounds.Value
	// Hearings holds what each process heard, by round. A [rounds.LockStep] can
	// replay them, unless a process stalls or changes its proposal on the way.
	Hearings [][]rounds.Hearing

	title, scope, reason string
	coordinated          bool
	initial              []rounds.State
	scenes               []scene
}

// scene is one round of a counterexample, or the moves that end one.
type scene struct {
	label string
	parts []part // by process
}

// part is what one process does in a scene.
type part struct {
	rounds.Hearing
	moves    []string         // what it did before the round
	sends    []string         // its distinct messages
	inbox    []rounds.Message // nil if it did not end the round
	state    rounds.State
	decision rounds.Option
	decides  bool // the decision is new
}

// replay runs the actions on the algorithm with no symmetry or memory between,
// and returns them as a Counterexample if they do break the property.
func (r *rules) replay(b beginning, actions []action, property Property) error {
	c := &Counterexample{
		Property: property, Proposals: b.proposals, scope: r.search.Scope, coordinated: r.traits.Coordinated,
		title: fmt.Sprintf("%s at N=%d breaks %s", r.machine.Name(), r.n, property),
	}
	worlds := []world{r.begin(b)}
	for _, m := range worlds[0].members {
		c.initial = append(c.initial, m.state)
	}
	parts, shown := make([]part, r.n), worlds[0]
	for i, a := range actions {
		w, next := worlds[i], r.apply(worlds[i], a)
		worlds = append(worlds, next)
		label := "then"
		if a.move != nil {
			parts[a.move.process].moves = append(parts[a.move.process].moves, a.move.String())
			if i+1 < len(actions) {
				continue
			}
		} else {
			if !r.playRound(seated(w, a.hearings), a, parts) {
				return r.unrepeatable()
			}
			label = fmt.Sprint(w.round)
			c.Hearings = append(c.Hearings, a.hearings)
		}
		for p, m := range next.members {
			parts[p].state, parts[p].decision = m.state, m.decision
			parts[p].decides = m.decision.Valid && m.decision != shown.members[p].decision
		}
		c.scenes = append(c.scenes, scene{label, parts})
		parts, shown = make([]part, r.n), next
	}

	before, after := worlds[max(0, len(actions)-1)], worlds[len(actions)]
	v := r.judge(before, after, property == Termination)
	if property == Skippability {
		before = worlds[len(actions)-int(r.steps)]
		v = changed(before, after)
	}
	if v.property != property {
		return r.unrepeatable()
	}
	c.reason = v.reason(before, after)
	return c
}

// playRound fills in who sent and heard what, and reports whether all may end the round so.
func (r *rules) playRound(w world, a action, parts []part) bool {
	var liars rounds.Set
	for p := range rounds.Process(r.n) {
		sent := r.sentTo(w, p)
		for q, m := range sent {
			if !m.IsZero() && !slices.Contains(parts[q].sends, compact(m)) {
				parts[q].sends = append(parts[q].sends, compact(m))
			}
		}
		c := r.context(p, w.members[p].coordinator, w.round)
		a.hearings[p].Coordinator = c.Coordinator
		parts[p].Hearing = a.hearings[p]
		if a.stalls.Has(p) {
			continue
		}
		inbox, sho := received(sent, a.hearings[p])
		if parts[p].inbox = inbox; !r.ends(c, w.members[p].state, inbox, parts[p].HO, sho) {
			return false
		}
		liars |= parts[p].HO &^ sho
	}
	return liars&w.intact() == 0 && r.n-liars.Len() >= r.leastIntact(r.predicate.RoundLiars)
}

func (m move) String() string {
	if m.message.IsZero() {
		return fmt.Sprintf("first changes its proposal to %v", m.proposal)
	}
	return fmt.Sprintf("first adopts %s from p%d", compact(m.message), m.from)
}

// compact shows a state or a message without the braces around a struct.
func compact(v fmt.Stringer) string {
	text := v.String()
	if len(text) > len("{}") && strings.HasPrefix(text, "{") && strings.HasSuffix(text, "}") {
		return text[1 : len(text)-1]
	}
	return text
}

// events lists what is worth a remark in a part.
func (p part) events() []string {
	events := slices.Clone(p.moves)
	for q := range p.HO.All() {
		if forged, ok := p.Corrupted[q]; ok {
			events = append(events, fmt.Sprintf("p%d's arrives as %s", q, compact(forged)))
		}
	}
	if p.decides {
		events = append(events, fmt.Sprintf("decides %v", p.decision))
	}
	return events
}
