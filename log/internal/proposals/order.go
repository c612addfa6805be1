package proposals

import (
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
)

// The ledger passes over an ordered bundle that is decided before the one that it follows, and
// so over all that follow it in turn. Those are then sent again in their order. No more are
// added until they have committed, or each new one would run ahead of the repeats and be passed over too.

// ProposeOrdered is Propose for a bundle that commits after all earlier ones from this method.
func (ps *Proposals) ProposeOrdered(commands []ledger.Command) uint64 {
	id := ps.nextID()
	after := ps.lastOrdered
	ps.lastOrdered = id.Sequence
	return ps.add(ledger.PackOrdered(id, after, commands))
}

// Disordered reports whether ordered bundles should wait, as a pending one has been passed over.
func (ps *Proposals) Disordered() bool {
	return slices.ContainsFunc(ps.pending, func(b pending) bool { return b.passedOver })
}

// Entered takes a batch that the ledger has just taken. A bundle in it that is still pending has
// been passed over, and goes again at the next tick, after the ordered ones before it.
func (ps *Proposals) Entered(batch []byte) {
	if ps.lastOrdered == 0 || ps.Idle() {
		return
	}
	for b := range ledger.Bundles(batch) {
		i := ps.find(b.ID())
		if i < 0 {
			continue
		}
		ps.pending[i].passedOver = true
		for j := range ps.pending[:i+1] {
			p := &ps.pending[j]
			p.overtaken = p.overtaken || p.bundle.Ordered()
		}
	}
}
