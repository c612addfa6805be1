package rounds

import "fmt"

// LockStep runs all processes of an algorithm together, a round at a time. The
// caller plays the network: it says who hears whom, and what arrives corrupted.
type LockStep struct {
	machine *Machine
	round   uint64
	states  []State
}

// Hearing is what the environment does to one process in one round.
type Hearing struct {
	// HO is the set of processes that it hears.
	HO Set
	// Corrupted gives, for senders in HO, what arrives in place of their message.
	Corrupted map[Process]Message
	// Coordinator is whom it takes for the coordinator. Keep it the same
	// throughout a phase. A Rotating algorithm ignores it.
	Coordinator Process
}

// NewLockStep starts a run in which process p proposes proposals[p].
func NewLockStep(a Algorithm, proposals ...Value) (*LockStep, error) {
	m, err := a.For(len(proposals))
	if err != nil {
		return nil, err
	}
	l := &LockStep{machine: m}
	for _, v := range proposals {
		l.states = append(l.states, m.Init(v))
	}
	return l, nil
}

// Round returns the number of the round that runs next.
func (l *LockStep) Round() uint64 { return l.round }

// State returns the state of p.
func (l *LockStep) State(p Process) State { return l.states[p] }

// Decision returns what p has decided, if anything.
func (l *LockStep) Decision(p Process) Option { return l.machine.Decision(l.states[p]) }

// Step runs one round, with one Hearing for each process.
func (l *LockStep) Step(hearings ...Hearing) error {
	n := l.machine.n
	if len(hearings) != n {
		return fmt.Errorf("a round of %d processes needs %d hearings, not %d", n, n, len(hearings))
	}
	contexts := make([]Context, n)
	for p, h := range hearings {
		if h.HO&^Everyone(n) != 0 || h.Coordinator < 0 || int(h.Coordinator) >= n {
			return fmt.Errorf("the hearing of process %d names a process outside 0 to %d", p, n-1)
		}
		contexts[p] = l.machine.Context(Process(p), l.round)
		if !l.machine.traits.Rotating {
			contexts[p].Coordinator = h.Coordinator
		}
	}
	next := make([]State, n)
	for p, h := range hearings {
		inbox := make([]Message, n)
		for q := range h.HO.All() {
			m, corrupted := h.Corrupted[q]
			if !corrupted {
				m = l.machine.Send(contexts[q], l.states[q], Process(p))
			}
			inbox[q] = m
		}
		next[p] = l.machine.Update(contexts[p], l.states[p], inbox)
	}
	l.states = next
	l.round++
	return nil
}
