package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// recording is what each process really did in each slot, across its restarts.
type recording map[uint64]*instance

// instance is one slot's run of the algorithm.
type instance struct {
	machine   *rounds.Machine
	processes []process // by seat
	seated    []*node   // by seat; nil for one that took no part
	of        map[*node]*process
	proposals []rounds.Value // even those that a crash took before anybody saw them
}

// process is one member's run of one slot's instance.
type process struct {
	initial  rounds.State
	steps    []rounds.Transition // in order; skipped rounds have none
	revealed uint64              // the latest round in which a message of its left the node
}

// seat returns a node's process in a slot. All must agree on the algorithm there,
// and on who sits where.
func (n *node) seat(slot uint64, m *rounds.Machine, self rounds.Process) *process {
	in := n.recording[slot]
	if in == nil {
		in = &instance{machine: m, processes: make([]process, m.N()), seated: make([]*node, m.N()), of: map[*node]*process{}}
		n.recording[slot] = in
	}
	if m.Name() != in.machine.Name() || m.N() != in.machine.N() || int(self) >= m.N() || (in.seated[self] != nil && in.seated[self] != n) {
		n.violate("configuration", "%s runs slot %d as process %d of %d under %s, which does not fit the others", n.id, slot, self, m.N(), m.Name())
	}
	in.seated[self], in.of[n] = n, &in.processes[self]
	return in.of[n]
}

func (p *process) reveal(round uint64) { p.revealed = max(p.revealed, round) }

// rewind drops the steps from a round on that a crash has erased. If a message
// showed a step, it stays on record, so a replica that goes on as if it had not
// taken that step cannot be replayed.
func (p *process) rewind(round uint64) {
	kept := max(round, p.revealed)
	p.steps = slices.DeleteFunc(p.steps, func(t rounds.Transition) bool { return t.From >= kept })
}

// rewindUnstored rewinds the instances that a restart will not resume.
func (n *node) rewindUnstored(stored log.Stored) {
	for slot, in := range n.recording {
		if p := in.of[n]; p != nil && slot > stored.Retired && !n.store.rolledBack && !slices.ContainsFunc(stored.Votes, func(v log.Vote) bool { return v.Slot == slot }) {
			p.rewind(0)
		}
	}
}

// observe records an instance from its start or its resumption.
func (n *node) observe(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver) {
	if n.store.rolledBack {
		return // nobody may hear it, so it is no part of the run
	}
	p := n.seat(slot, m, self)
	n.recording[slot].proposals = append(n.recording[slot].proposals, d.Values()...)
	p.rewind(d.Round())
	if d.Round() == 0 && len(p.steps) == 0 {
		p.initial = d.State()
	}
	d.Observe = func(t rounds.Transition) {
		if v := m.Decision(t.After); v.Valid {
			n.checkDecision(n, slot, v.Value)
		}
		if t.Inbox == nil {
			return
		}
		if last := len(p.steps) - 1; last >= 0 && t.From < p.steps[last].To {
			n.violate("reduction", "%s ran round %d of slot %d again after others had seen its outcome", n.id, t.From, slot)
		}
		t.Inbox = slices.Clone(t.Inbox)
		p.steps = append(p.steps, t)
	}
}
