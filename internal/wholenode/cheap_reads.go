package wholenode

import (
	"context"
	"slices"
	"time"
)

// readWithin makes calls for longer than their bound, so that a fault can strike between a
// Read and the calls that rest on it. A short patience keeps one from waiting out the fault.
func (w *world) readWithin(p *process, maxAge time.Duration) {
	for range 5 {
		ctx, cancel := context.WithTimeout(w.ctx, w.timeout/2)
		floor, length := w.history.floorAt(time.Now().Add(-maxAge)), uint64(0)
		if p.node.ReadWithin(ctx, maxAge, func() { length = p.state.length.Load() }) == nil {
			w.checkServing(p)
			w.history.readLocally("ReadWithin", p.name, floor, length)
		}
		cancel()
		pause(w.ctx, maxAge/2)
	}
}

// readAfter reads the last acknowledged write. Any node that has it may serve it, even a rival.
func (w *world) readAfter(ctx context.Context, p *process) error {
	last, length := w.history.lastWrite(), uint64(0)
	if err := p.node.ReadAfter(ctx, last.index, func() { length = p.state.length.Load() }); err != nil {
		return err
	}
	w.history.readLocally("ReadAfter", p.name, last.position, length)
	return nil
}

// write says that a state which has reached an index holds a position.
type write struct{ index, position uint64 }

func (h *history) wrote(w write) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.last = w
}

func (h *history) lastWrite() write {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.last
}

// floorAt returns how many commands had been applied anywhere before a time.
func (h *history) floorAt(t time.Time) uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	count, _ := slices.BinarySearchFunc(h.times, t, time.Time.Compare)
	return uint64(count)
}

// readLocally takes the result of a read that may be behind, but not behind floor.
func (h *history) readLocally(call, node string, floor, length uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if length < floor {
		h.ruin(Fresh, "%s on %s saw %d commands, but had to see %d", call, node, length, floor)
	}
	h.seen = max(h.seen, length)
}
