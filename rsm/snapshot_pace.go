package rsm

import (
	"context"
	"io"
	"slices"
	"time"
)

const (
	// unpacedBytes of each snapshot are written at full speed.
	unpacedBytes = 8 << 20
	// After each stint a snapshot rests for restFactor times as long as that took, up to longestRest.
	stint, restFactor, longestRest = 4 * time.Millisecond, 9, 250 * time.Millisecond
	// longApply is how long an Apply must take to count as held up, once others have got through a rest.
	longApply = 4 * stint
	// pacedPiece is the most that is written without a look at the clock.
	pacedPiece = 256 << 10
)

// pacedWriter slows a large snapshot down while commands flow, which leaves them most of the
// processors and the disk. It rests only while it has written more than the log has gained
// meanwhile, so the rests cost about as much space as the snapshot takes, at most.
type pacedWriter struct {
	ctx     context.Context
	w       io.Writer
	machine *applier

	written uint64
	// began is the bytes of log applied before the snapshot, and seen those before this stint.
	began, seen uint64
	since       time.Time // the start of this stint
	// A view may hold a lock of the FSM's while it writes, and then a rest holds up commands. After each
	// rest that seems to, twice as many are skipped as after the one before.
	skip, skipped int
}

// paced returns w itself for a group, whose host has its snapshots take turns, and for a DurableFSM. The view
// of that is often a transaction, and its files grow for as long as one is open.
func (l *loop) paced(ctx context.Context, w io.Writer) io.Writer {
	if l.group != nil || l.machine.Durable() {
		return w
	}
	return newPacedWriter(ctx, w, l.machine)
}

func newPacedWriter(ctx context.Context, w io.Writer, machine *applier) *pacedWriter {
	applied := machine.bytes.Load()
	return &pacedWriter{ctx: ctx, w: w, machine: machine, began: applied, seen: applied, since: time.Now()}
}

func (p *pacedWriter) Write(data []byte) (n int, _ error) {
	for piece := range slices.Chunk(data, pacedPiece) {
		if worked := time.Since(p.since); worked >= stint {
			if p.mayRest() {
				p.rest(min(restFactor*worked, longestRest))
			}
			p.seen, p.since = p.machine.bytes.Load(), time.Now()
		}
		taken, err := p.w.Write(piece)
		if n, p.written = n+taken, p.written+uint64(taken); err != nil {
			return n, err
		}
	}
	return n, nil
}

func (p *pacedWriter) mayRest() bool {
	applied := p.machine.bytes.Load()
	if applied == p.seen || p.written <= max(unpacedBytes, applied-p.began) {
		return false
	}
	p.skipped++
	return p.skipped > p.skip
}

// rest ends early if the snapshot is awaited or called off, or if it seems to hold up commands.
func (p *pacedWriter) rest(pause time.Duration) {
	before := p.machine.bytes.Load()
	for end := time.Now().Add(pause); time.Until(end) > 0 && !p.machine.hurried.Load() && p.ctx.Err() == nil; {
		time.Sleep(min(stint, time.Until(end)))
		if _, stalled := p.machine.state.holder(); stalled >= longApply || (stalled > 0 && p.machine.bytes.Load() == before) {
			p.skip, p.skipped = 2*p.skip+1, 0
			return
		}
	}
	p.skip, p.skipped = 0, 0
}
