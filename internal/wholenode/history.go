package wholenode

import (
	"errors"
	"sync"
	"time"

	"github.com/heardof/heardof/rsm"
)

// command is unique in a run. The first is 1.
type command uint64

// history checks that the calls of a run are linearizable. The state is a list
// of commands and every result is a position in it, so there is no order to search
// for: it is enough that all nodes hold one list, and that no call lands before
// a position that an earlier call has seen.
type history struct {
	ruin func(p Property, format string, args ...any)

	mu    sync.Mutex
	order []command   // as first applied anywhere
	times []time.Time // of those
	fates []fate      // by command
	// seen is the highest position that a finished call has seen.
	seen                 uint64
	acknowledged, fenced int
	grants               []grant
	last                 write // that was acknowledged
}

type fate struct {
	position  uint64   // from 1; zero until it is applied
	denied    bool     // its caller got ErrNotApplied
	submitter *process // nil if it was proposed
	term      uint64
}

// floor returns the least that a call which begins now must see.
func (h *history) floor() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.seen
}

func (h *history) newCommand() command {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.fates = append(h.fates, fate{})
	return command(len(h.fates))
}

// holds takes note that a node has c at a position, and all before it.
func (h *history) holds(node string, position uint64, c command) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch f, known := &h.fates[c-1], uint64(len(h.order)); {
	case position <= known:
		if first := h.order[position-1]; first != c {
			h.ruin(Agreement, "%s has command %d at position %d, where another had %d; positions up to %d were acknowledged", node, c, position, first, h.seen)
		}
	case position > known+1:
		h.ruin(Agreement, "%s is at position %d, but no node has applied %d", node, position, known+1)
	case f.position != 0:
		h.ruin(Agreement, "%s applies command %d at position %d, and it is at %d already", node, c, position, f.position)
	case f.denied:
		h.ruin(NotApplied, "%s applies command %d, whose caller got ErrNotApplied", node, c)
	default:
		h.order, f.position = append(h.order, c), position
		h.times = append(h.times, time.Now())
		h.checkOrder(c)
	}
}

// proposed takes the result of a proposal that began at floor.
func (h *history) proposed(node string, c command, floor, position uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if at := h.fates[c-1].position; at != position {
		h.ruin(Linearizable, "%s acknowledged command %d at position %d, but it is at %d", node, c, position, at)
	} else if position <= floor {
		h.ruin(Linearizable, "%s put command %d at position %d, but %d was seen before it was proposed", node, c, position, floor)
	}
	h.seen = max(h.seen, position)
	h.acknowledged++
}

// failed takes the error of a proposal.
func (h *history) failed(node string, c command, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f := &h.fates[c-1]
	if f.denied = errors.Is(err, rsm.ErrNotApplied); f.denied == errors.Is(err, rsm.ErrOutcomeUnknown) {
		h.ruin(NotApplied, "%s returned an error that must match one of ErrNotApplied and ErrOutcomeUnknown: %v", node, err)
	} else if f.denied && f.position != 0 {
		h.ruin(NotApplied, "%s denied command %d, which is at position %d: %v", node, c, f.position, err)
	}
}

// read takes the result of a read that began at floor.
func (h *history) read(node string, floor, length uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if length < floor {
		h.ruin(Linearizable, "a read on %s saw %d commands, but %d were seen before it began", node, length, floor)
	}
	h.seen = max(h.seen, length)
}
