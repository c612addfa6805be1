package wholenode

import (
	"context"
	"errors"

	"github.com/heardof/heardof/rsm"
)

// grant is a term that Lead has returned.
type grant struct {
	term uint64
	to   *process
	// length is that of its list just afterwards.
	length uint64
}

// submit has a process take a few commands in a row, one tick apart so that they go in several
// bundles. Some have a term that Lead has given to any process.
func (w *world) submit(ctx context.Context, p *process, terms []uint64) {
	floor := w.history.floor()
	var commands []command
	var pending []*rsm.Pending
	for _, term := range terms {
		p.submitting.Lock()
		c := w.history.newSubmission(p, term)
		pending = append(pending, p.node.Submit(ctx, rsm.Proposal{Command: w.stamp(c), Term: term}))
		p.submitting.Unlock()
		commands = append(commands, c)
		pause(ctx, w.delay)
	}
	for i, c := range commands {
		result, err := pending[i].Wait(ctx)
		if errors.Is(err, rsm.ErrFenced) {
			w.history.count(&w.history.fenced)
		}
		if err != nil {
			w.history.failed(p.name, c, err)
			continue
		}
		w.checkServing(p)
		w.history.proposed(p.name, c, floor, decode(result.Value))
		w.history.wrote(write{result.Index, decode(result.Value)})
	}
}

// lead asks for a term, which only the coordinator gets.
func (w *world) lead(ctx context.Context, p *process) {
	if term, _, err := p.node.Lead(ctx); err == nil {
		w.history.granted(grant{term, p, p.state.length.Load()})
	}
}

// drawTerms returns those of a few commands: none, the latest, or any.
func (h *history) drawTerms(d dice) (terms []uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	terms = make([]uint64, pick(d, 1, 4, 8))
	for i := range terms {
		if len(h.grants) > 0 {
			terms[i] = pick(d, 0, h.grants[len(h.grants)-1].term, pick(d, h.grants...).term)
		}
	}
	return terms
}

func (h *history) count(n *int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*n++
}

func (h *history) newSubmission(by *process, term uint64) command {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.fates = append(h.fates, fate{submitter: by, term: term})
	return command(len(h.fates))
}

func (h *history) granted(g grant) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, other := range h.grants {
		if other.term != g.term {
			continue
		}
		if other.to != g.to {
			h.ruin(Fenced, "%s is given term %d, which %s has had", g.to.name, g.term, other.to.name)
		}
		return
	}
	h.grants = append(h.grants, g)
	for _, c := range h.order[g.length:] {
		h.checkFence(c, g)
	}
}

// checkOrder takes a command that has just been applied for the first time. The caller holds the lock.
func (h *history) checkOrder(c command) {
	by := h.fates[c-1].submitter
	if by == nil {
		return
	}
	if c < by.lastInOrder {
		h.ruin(Ordered, "%s submitted command %d before %d, and it is applied later", by.name, c, by.lastInOrder)
	}
	by.lastInOrder = c
	for _, g := range h.grants {
		h.checkFence(c, g)
	}
}

func (h *history) checkFence(c command, g grant) {
	if f := h.fates[c-1]; f.term != 0 && f.term < g.term && f.position > g.length {
		h.ruin(Fenced, "command %d of term %d is at position %d, but %s was given term %d at %d", c, f.term, f.position, g.to.name, g.term, g.length)
	}
}
