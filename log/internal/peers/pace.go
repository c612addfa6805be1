package peers

import "github.com/heardof/heardof/log/internal/timing"

// paceTicks is how far behind a newcomer may be when it gets its place or its vote.
const paceTicks = 2 * timing.SuspectTicks

// KeepsUp reports whether the peer is in this replica's epoch, applies the log about as fast
// as that is decided, and could vote. Call it at every tick for as long as the answer matters.
func (p *Peer) KeepsUp(decided uint64) bool {
	t := p.table
	return p.Linked() && p.epoch == t.epoch.Number && p.Pace.KeepsUp(t.now, p.beat.Applied, decided, paceTicks) && !p.beat.Idle
}
