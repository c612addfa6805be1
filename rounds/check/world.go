package check

import (
	"slices"

	"github.com/heardof/heardof/rounds"
)

// local is one process's state, held once however many worlds it occurs in.
type local struct {
	id       uint32
	state    rounds.State
	decision rounds.Option
}

func (r *rules) local(s rounds.State) *local {
	l := r.locals[s]
	if l == nil {
		l = &local{id: uint32(len(r.byID)), state: s, decision: r.machine.Decision(s)}
		r.locals[s] = l
		r.byID = append(r.byID, l)
	}
	return l
}

// member is one process in a world.
type member struct {
	*local
	coordinator rounds.Process // zero between phases
	// stalled is set if the process never ended an earlier round. It sends
	// nothing and stays as it is, until it adopts.
	stalled bool
	// intact is set if none of the process's messages is corrupted in this run.
	intact bool
}

// world is the whole system at the start of a round.
type world struct {
	round     uint64
	decidable uint8      // bit i is set if deciding value i keeps Integrity or Validity
	kernel    rounds.Set // heard correctly by all throughout the run
	good      int        // how many rounds of the global predicate have happened
	members   []member
}

func (w world) clone() world {
	w.members = slices.Clone(w.members)
	return w
}

// intact returns the processes whose messages are never corrupted.
func (w world) intact() (intact rounds.Set) {
	for p, m := range w.members {
		intact |= rounds.Set(bit(m.intact)) << p
	}
	return intact
}

// beginning is how a run starts.
type beginning struct {
	proposals []rounds.Value
	kernel    rounds.Set
	intact    rounds.Set
}

func (r *rules) begin(b beginning) world {
	w := world{kernel: b.kernel}
	for p, v := range b.proposals {
		w.members = append(w.members, member{local: r.local(r.machine.Init(v)), intact: b.intact.Has(rounds.Process(p))})
		r.propose(&w, v)
	}
	return w
}

func (r *rules) propose(w *world, v rounds.Value) {
	w.decidable |= 1 << v[0]
	if r.traits.Weak && w.decidable != 1<<v[0] {
		w.decidable = anyValue
	}
}

// anyValue is world.decidable once a Weak algorithm has two different proposals.
const anyValue = 1<<maxValues - 1

// action is what the environment does next: a move, or else a round.
type action struct {
	move     *move
	hearings []rounds.Hearing
	stalls   rounds.Set
}

// move is what happens to one process between rounds. It adopts a message, or,
// if there is none, takes a new proposal.
type move struct {
	process  rounds.Process
	from     rounds.Process
	message  rounds.Message
	proposal rounds.Value
}

// moves returns what may happen in w before its round runs. A message that is
// adopted may be corrupted into one of the forgeries.
func (r *rules) moves(w world, forgeries []rounds.Message) []move {
	var all []move
	for p := range rounds.Process(r.n) {
		m := w.members[p]
		if m.stalled && r.adopts() {
			for q, msg := range r.sentTo(w, p) {
				if msg.IsZero() {
					continue
				}
				for _, adopted := range append([]rounds.Message{msg}, forgeries...) {
					all = append(all, move{process: p, from: rounds.Process(q), message: adopted})
				}
			}
		}
		isInitial := func(v rounds.Value) bool { return r.machine.Init(v) == m.state }
		if r.onNetwork() && r.traits.Coordinated && w.round%r.steps == 0 && slices.ContainsFunc(r.values, isInitial) {
			for _, v := range r.values {
				if !isInitial(v) {
					all = append(all, move{process: p, proposal: v})
				}
			}
		}
	}
	return all
}

// sentTo returns, by sender, what is sent to p in the round of w.
func (r *rules) sentTo(w world, p rounds.Process) []rounds.Message {
	sent := make([]rounds.Message, r.n)
	for q, m := range w.members {
		if !m.stalled {
			sent[q] = r.machine.Send(r.context(rounds.Process(q), m.coordinator, w.round), m.state, p)
		}
	}
	return sent
}

// received returns what arrives of the messages sent.
func received(sent []rounds.Message, h rounds.Hearing) (inbox []rounds.Message, sho rounds.Set) {
	inbox = make([]rounds.Message, len(sent))
	for q := range h.HO.All() {
		if forged, ok := h.Corrupted[q]; ok {
			inbox[q] = forged
		} else {
			inbox[q], sho = sent[q], sho.With(q)
		}
	}
	return inbox, sho
}

// seated returns a copy of w with the coordinators of a round's hearings.
func seated(w world, hearings []rounds.Hearing) world {
	w = w.clone()
	for p, h := range hearings {
		w.members[p].coordinator = h.Coordinator
	}
	return w
}

// apply returns the world after an action. It takes no shortcut, and is what
// sampled runs and counterexamples are made of.
func (r *rules) apply(w world, a action) world {
	if a.move != nil {
		return r.applyMove(w.clone(), *a.move)
	}
	w = seated(w, a.hearings)
	next := w.clone()
	for p := range rounds.Process(r.n) {
		m := &next.members[p]
		if m.stalled = a.stalls.Has(p); !m.stalled {
			inbox, _ := received(r.sentTo(w, p), a.hearings[p])
			m.local = r.local(r.machine.Update(r.context(p, m.coordinator, w.round), m.state, inbox))
		}
	}
	next.round++
	return next
}

func (r *rules) applyMove(w world, mv move) world {
	m := &w.members[mv.process]
	if mv.message.IsZero() {
		m.local = r.local(r.machine.Init(mv.proposal))
		r.propose(&w, mv.proposal)
	} else {
		m.local, m.stalled = r.local(r.machine.Adopt(m.state, mv.message)), false
	}
	return w
}
