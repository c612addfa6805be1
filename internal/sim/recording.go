package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// recording is what each process really did in each slot, across its restarts.
type recording map[uint64][]process

// process is one member's run of one slot's instance.
type process struct {
	initial  rounds.State
	steps    []rounds.Transition // in order; skipped rounds have none
	revealed uint64              // the latest round in which a message of its left the node
}

func (r recording) process(slot uint64, n *node) *process {
	if r[slot] == nil {
		r[slot] = make([]process, len(n.nodes))
	}
	return &r[slot][n.seat]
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
	for slot := range n.recording {
		if slot > stored.Retired && !slices.ContainsFunc(stored.Votes, func(v log.Vote) bool { return v.Slot == slot }) {
			n.recording.process(slot, n).rewind(0)
		}
	}
}

// observe records an instance from its start or its resumption.
func (n *node) observe(slot uint64, _ *rounds.Machine, _ rounds.Process, d *rounds.Driver) {
	p := n.recording.process(slot, n)
	p.rewind(d.Round())
	if d.Round() == 0 && len(p.steps) == 0 {
		p.initial = d.State()
	}
	d.Observe = func(t rounds.Transition) {
		if v := n.machine.Decision(t.After); v.Valid {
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
