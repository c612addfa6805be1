package rsm

import (
	"context"
	"io"
	"time"
)

const (
	// unpacedBytes of each snapshot are written at full speed.
	unpacedBytes = 8 << 20
	// After each stint a snapshot rests restFactor times as long as that took, up to longestRest.
	stint, restFactor, longestRest = 4 * time.Millisecond, 9, 250 * time.Millisecond
)

// pacedWriter slows a large snapshot down while commands flow, which leaves them most of the
// processors and the disk. It rests only while it has written more than the log has gained
// meanwhile, so the rests cost no more space than the snapshot takes.
type pacedWriter struct {
	ctx     context.Context
	w       io.Writer
	machine *applier

	written uint64
	// began is the bytes of commands applied before the snapshot, and seen those before this stint.
	began, seen uint64
	since       time.Time // the start of this stint
}

func newPacedWriter(ctx context.Context, w io.Writer, machine *applier) *pacedWriter {
	applied := machine.bytes.Load()
	return &pacedWriter{ctx: ctx, w: w, machine: machine, began: applied, seen: applied, since: time.Now()}
}

func (p *pacedWriter) Write(data []byte) (int, error) {
	n, err := p.w.Write(data)
	p.written += uint64(n)
	if worked := time.Since(p.since); err == nil && worked >= stint {
		p.rest(min(restFactor*worked, longestRest))
	}
	return n, err
}

func (p *pacedWriter) rest(pause time.Duration) {
	applied := p.machine.bytes.Load()
	if applied > p.seen && p.written > max(unpacedBytes, applied-p.began) && !p.machine.hurried.Load() {
		select {
		case <-time.After(pause):
		case <-p.ctx.Done():
		}
	}
	p.seen, p.since = applied, time.Now()
}
