// Package release keeps apart the members that know a version of the protocol from
// those that do not.
//
// A cluster begins in version 1, which every release knows. It stays there, so that any node
// can go back to an earlier release, until somebody wants a feature of version 2. A bundle
// in the log then raises the cluster for good.
//
// Invariant: no bundle that needs version 2 is proposed while a member may have to read it
// with an earlier release. It holds because a raise is proposed only when each member has last
// been heard in version 2, and counts only in the epoch that had those members. A replica that
// has committed the raise ignores earlier releases, which could not follow its log and would
// stall the cluster if one of them came to coordinate.
package release

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// Proposer takes the replica's own bundles to the log.
type Proposer interface {
	ProposeRaise(ledger.Raise) uint64
	Withdraw(sequence uint64)
}

// Ledger has the cluster's version and members, as far as the replica has committed.
type Ledger interface {
	Protocol() uint16
	Latest() members.Configuration
}

// Gate is one replica's knowledge of versions.
type Gate struct {
	peers     *peers.Table
	ledger    Ledger
	proposals Proposer

	wanted bool
	bundle uint64 // the raise that is under way, or zero
}

// New returns a Gate that wants no raise.
func New(table *peers.Table, l Ledger, p Proposer) *Gate {
	return &Gate{peers: table, ledger: l, proposals: p}
}

// Raised reports whether the cluster runs the latest version.
func (g *Gate) Raised() bool { return g.ledger.Protocol() >= wire.Protocol }

// Excludes reports whether m is from a release that can no longer take part.
func (g *Gate) Excludes(m *wire.Message) bool { return wire.ProtocolOf(m) < g.ledger.Protocol() }

// Objection returns why a feature of the latest version must be refused, or nil. A member
// that may yet be heard for the first time is no objection, but holds up the raise.
func (g *Gate) Objection() error {
	if g.Raised() {
		return nil
	}
	var err error
	for _, place := range g.ledger.Latest().Places {
		switch p := g.peers.Find(place.Member); {
		case p == nil || p.Protocol() >= wire.Protocol:
		case p.Protocol() != 0:
			return fmt.Errorf("it needs protocol version %d, and member %q runs an earlier release; upgrade every member first", wire.Protocol, p.ID())
		case p.Suspected() && err == nil:
			err = fmt.Errorf("it needs protocol version %d, and this node has never heard which release member %q runs; start that member, or remove it",
				wire.Protocol, p.ID())
		}
	}
	return err
}

// Require asks for the cluster to be raised, and reports whether it has been, or else why it
// cannot be. With neither, ask again after the next event.
func (g *Gate) Require() (raised bool, err error) {
	raised, err = g.Raised(), g.Objection()
	g.wanted = !raised && err == nil
	return raised, err
}

// Pursue proposes the raise if that has been required since the last call, and withdraws
// one that an earlier release has come in the way of.
func (g *Gate) Pursue(canPropose func() bool) {
	wanted := g.wanted
	if g.wanted = false; g.bundle == 0 && (!wanted || g.Raised() || !canPropose()) {
		return
	}
	latest := g.ledger.Latest()
	lacking := g.peers.Any(func(p *peers.Peer) bool { return p.Protocol() < wire.Protocol && members.Has(latest, p.Member()) })
	switch {
	case g.bundle == 0 && !lacking:
		g.bundle = g.proposals.ProposeRaise(ledger.Raise{Protocol: wire.Protocol, Epoch: latest.Epoch})
	case g.bundle != 0 && lacking:
		// An earlier release drops the bundle, which would then stay pending for ever.
		g.proposals.Withdraw(g.bundle)
		g.bundle = 0
	}
}

// Committed notes that one of the replica's own bundles has committed.
func (g *Gate) Committed(bundle uint64) {
	if g.bundle == bundle {
		g.bundle = 0
	}
}

// Mark sets the Protocol of a write, unless that is nil, and returns the write.
func (g *Gate) Mark(w *wire.Write) *wire.Write {
	if w != nil && (g.Raised() || slices.ContainsFunc(w.Batches, func(b wire.Batch) bool { return ledger.Later(b.Data) })) {
		w.Protocol = wire.Protocol
	}
	return w
}
