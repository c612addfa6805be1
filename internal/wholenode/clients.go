package wholenode

import (
	"context"
	"slices"
	"time"
)

// runClients makes calls on any process that is not a stranger, about one in each
// failure timeout. It does not wait for them, so one stuck node holds up no other's.
func (w *world) runClients(d dice) {
	ordered := d.chance(0.7) // the other runs stay in protocol version 1
	for pause(w.ctx, d.upTo(2*w.timeout)) {
		targets := slices.DeleteFunc(w.running(), func(p *process) bool { return p.part == stranger || p.part == leftover })
		if w.quiet.Load() || len(targets) == 0 {
			continue
		}
		for range pick(d, 1, 1, 1, 3) {
			p, reads, padding := pick(d, targets...), d.chance(0.4), pick(d, 0, 0, 0, 3000)
			patience := pick(d, time.Millisecond, w.timeout, 6*w.timeout, 6*w.timeout)
			other, maxAge := pick(d, targets...), d.upTo(6*w.timeout)
			submits, terms := ordered && d.chance(0.4), w.history.drawTerms(d)
			w.background.Go(func() {
				ctx, cancel := context.WithTimeout(w.ctx, patience)
				defer cancel()
				// A call may fail. The history judges how.
				if reads {
					w.background.Go(func() { w.readWithin(other, maxAge) })
				}
				switch {
				case submits && reads:
					w.lead(ctx, p)
				case submits:
					w.submit(ctx, p, terms)
				case reads:
					_ = w.read(ctx, p)
				case w.propose(ctx, p, padding) == nil:
					_ = w.readAfter(ctx, other)
				}
			})
		}
	}
}

func (w *world) propose(ctx context.Context, p *process, padding int) error {
	c, floor := w.history.newCommand(), w.history.floor()
	result, err := p.node.Propose(ctx, append(w.stamp(c), make([]byte, padding)...))
	if err != nil {
		w.history.failed(p.name, c, err)
		return err
	}
	w.checkServing(p)
	w.history.proposed(p.name, c, floor, decode(result))
	w.history.wrote(write{p.node.Status().Applied, decode(result)})
	return nil
}

func (w *world) read(ctx context.Context, p *process) error {
	floor, length := w.history.floor(), uint64(0)
	if err := p.node.Read(ctx, func() { length = p.state.length.Load() }); err != nil {
		return err
	}
	w.checkServing(p)
	w.history.read(p.name, floor, length)
	return nil
}
