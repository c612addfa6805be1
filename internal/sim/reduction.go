package sim

import (
	"maps"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// The reduction theorem says that an asynchronous run with closed rounds looks,
// to every process, like a lock-step run with the same heard-of sets. It is why
// checking the lock-step runs is enough. replay tests that the runtime earns it:
// each slot's recorded run must be such a run, and satisfy the predicate.
type replay struct {
	*world
	*instance
	slot   uint64
	states []rounds.State // of the lock-step run; zero once a process has stopped
	round  uint64
}

func (w *world) replayAll() {
	for _, slot := range slices.Sorted(maps.Keys(w.recording)) {
		in := w.recording[slot]
		r := replay{world: w, instance: in, slot: slot, states: make([]rounds.State, in.machine.N())}
		r.run()
	}
}

func (r *replay) run() {
	// Phases in which nobody heard anything change no state.
	length, phases := r.machine.PhaseLength(), map[uint64]bool{}
	for p, recorded := range r.processes {
		r.states[p] = recorded.initial
		if r.machine.Traits().Coordinated {
			r.states[p] = r.machine.Init(rounds.Value{})
		}
		for _, t := range recorded.steps {
			phases[t.From/length], phases[(t.To-1)/length] = true, true
		}
	}
	for _, phase := range slices.Sorted(maps.Keys(phases)) {
		r.round = phase * length
		if r.machine.Traits().Coordinated {
			r.bindProposals()
		}
		for ; r.round < (phase+1)*length; r.round++ {
			r.step()
		}
	}
}

// ending returns the recorded step with which p left the present round, if any.
func (r *replay) ending(p rounds.Process) *rounds.Transition {
	steps := r.processes[p].steps
	if i := slices.IndexFunc(steps, func(t rounds.Transition) bool { return t.To == r.round+1 }); i >= 0 {
		return &steps[i]
	}
	return nil
}

// bindProposals is the one liberty that a shared phase takes: a process that is
// still in an initial state enters a phase with the proposal that it has then.
func (r *replay) bindProposals() {
	var initial []rounds.State
	for _, v := range append(r.forgery.values(r.slot), r.proposals...) {
		initial = append(initial, r.machine.Init(v))
	}
	coordinator := r.machine.Context(0, r.round).Coordinator
	inPhase := func(t rounds.Transition) bool { return t.From >= r.round && t.From < r.round+r.machine.PhaseLength() }
	for p := range rounds.Process(r.machine.N()) {
		if !slices.Contains(initial, r.states[p]) {
			continue
		}
		r.states[p] = initial[0]
		steps := r.processes[p].steps
		if i := slices.IndexFunc(steps, inPhase); i >= 0 && slices.Contains(initial, steps[i].Before) {
			r.states[p] = steps[i].Before
		} else if t := r.ending(coordinator); t != nil {
			if i := slices.IndexFunc(initial, func(s rounds.State) bool { return r.sendFrom(p, s, coordinator) == t.Inbox[p] }); i >= 0 {
				r.states[p] = initial[i]
			}
		}
		// Where the two disagree, step reports it.
	}
}

func (r *replay) sendFrom(p rounds.Process, s rounds.State, to rounds.Process) rounds.Message {
	if s == (rounds.State{}) {
		return rounds.Message{}
	}
	return r.machine.Send(r.machine.Context(p, r.round), s, to)
}

func (r *replay) step() {
	next := make([]rounds.State, r.machine.N())
	var waited []rounds.Set
	for p := range rounds.Process(r.machine.N()) {
		c, t := r.machine.Context(p, r.round), r.ending(p)
		switch {
		case t != nil && t.Adopted:
			next[p] = r.adopt(c, t)
		case t != nil:
			ho := r.hear(c, t)
			next[p], waited = t.After, append(waited, ho)
		case r.states[p] != rounds.State{} && r.machine.Traits().Lag != rounds.Replay:
			next[p] = r.machine.Update(c, r.states[p], nil)
		}
	}
	r.checkJointly(waited)
	r.states = next
	r.stats.Replayed++
}

// hear replays a round that a process ended on its messages, and returns its heard-of set.
func (r *replay) hear(c rounds.Context, t *rounds.Transition) rounds.Set {
	if t.Before != r.states[c.Self] {
		r.reject(c, "it was in state %v, but in lock-step it is in %v", t.Before, r.states[c.Self])
	}
	var ho, sho rounds.Set
	inbox := make([]rounds.Message, r.machine.N())
	for q := range rounds.Process(r.machine.N()) {
		heard := t.Inbox[q]
		if heard.IsZero() {
			continue
		}
		ho, inbox[q] = ho.With(q), r.sendFrom(q, r.states[q], c.Self)
		switch {
		case heard == inbox[q]:
			sho = sho.With(q)
		case r.seated[q] != nil && r.forgery.victims[hearing{r.seated[c.Self], r.slot, r.round}].Has(r.seated[q].bit()):
			inbox[q] = heard
		default:
			r.reject(c, "it heard %v from %d, who in lock-step sends %v", heard, q, inbox[q])
		}
	}
	if after := r.machine.Update(c, r.states[c.Self], inbox); after != t.After {
		r.reject(c, "it went to state %v, but in lock-step it goes to %v", t.After, after)
	}
	if !r.machine.Allows(ho, sho) && !r.outcomeFixed(c, t, ho, sho) {
		r.reject(c, "HO %v and SHO %v break the predicate, and the outcome was still open", ho, sho)
	}
	return ho
}

// outcomeFixed reports whether a round ended early on good grounds: hearing all
// the others would have met the predicate, and changed nothing whatever they said.
func (r *replay) outcomeFixed(c rounds.Context, t *rounds.Transition, ho, sho rounds.Set) bool {
	everyone := rounds.Everyone(r.machine.N())
	for _, m := range r.machine.Forgeries(r.round, append(r.forgery.values(r.slot), rounds.Value{0xff})) {
		inbox := slices.Clone(t.Inbox)
		for q := range (everyone &^ ho).All() {
			inbox[q] = m
		}
		if r.machine.Update(c, t.Before, inbox) != t.After {
			return false
		}
	}
	return r.machine.Allows(everyone, sho|everyone&^ho)
}

// adopt replays an adoption as hearing what the adopted vote's author heard.
func (r *replay) adopt(c rounds.Context, t *rounds.Transition) rounds.State {
	source := t
	for hops := 0; source.Adopted; hops++ {
		q := slices.IndexFunc(source.Inbox, func(m rounds.Message) bool { return !m.IsZero() })
		if source = r.ending(rounds.Process(q)); source == nil || hops > r.machine.N() {
			r.reject(c, "it adopted a vote that no heard-of set led to")
		}
	}
	next := r.machine.Context(c.Self, r.round+1)
	after := r.machine.Update(c, r.states[c.Self], source.Inbox)
	if r.machine.Send(next, after, c.Self) != r.machine.Send(next, t.After, c.Self) {
		r.reject(c, "it adopted state %v, but in lock-step it goes to %v", t.After, after)
	}
	return t.After // which differs only in not knowing a decision that the author reached
}

// checkJointly tests the part of the predicate that relates two processes.
func (r *replay) checkJointly(heardOf []rounds.Set) {
	pair := r.machine.Predicate().Pair
	for i, a := range heardOf {
		for _, b := range heardOf[:i] {
			if pair != nil && !pair(a, b) {
				r.violate("reduction", "slot %d, round %d: the HO sets %v and %v break the predicate", r.slot, r.round, a, b)
			}
		}
	}
}

func (r *replay) reject(c rounds.Context, format string, args ...any) {
	r.violate("reduction", "slot %d, round %d, process %d: "+format, append([]any{r.slot, r.round, c.Self}, args...)...)
}
