// Package proposals takes a replica's own bundles to the coordinator.
//
// Invariant: each bundle is sent again and again until it commits, always under the same
// ID. It holds because a bundle leaves the pending list only when the ledger has taken
// it. The ledger lets each ID through once, so a repeat can never apply a command twice,
// and a lost message or an election can never drop one.
package proposals

import (
	"slices"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Limits on the bundles that have not yet committed.
const (
	maxPending      = 16
	maxPendingBytes = 32 << 20
)

// Sequencer is the replica's own log, which takes bundles while it coordinates.
type Sequencer interface {
	Phase() uint64
	Leading() bool
	Enqueue(ledger.Packed)
}

// Proposals are the bundles of this start that have not yet committed.
type Proposals struct {
	peers *peers.Table
	log   Sequencer

	sequence    uint64 // of the latest
	lastOrdered uint64 // the sequence of the latest ordered one
	pending     []pending
	bytes       int
	route       route            // where they were last sent
	retry       timing.BulkRetry // of the oldest
}

type pending struct {
	bundle ledger.Packed
	digest rounds.Value // worked out when first forwarded
	// Bundles commit in the order of their sending as a rule, so one that has
	// been overtaken is probably lost. That does not hold if either of the two has been
	// repeated, as that changes the order.
	overtaken, repeated bool
	// suspect says that it was on its way when the oldest was found lost, and so may be lost too. It goes
	// again as soon as that one commits: each would otherwise wait for a timeout of its own, in turn.
	suspect    bool
	passedOver bool // by the ledger, as it was decided out of its order
}

// route leads to the coordinator. The zero route is none.
type route struct {
	to           *peers.Peer // nil if this replica coordinates
	kind         wire.Kind
	epoch, phase uint64
}

// guessed reports whether only time tells of a loss, as a peer of the first release returns no echo. Repeats
// of many bundles would then delay the next ones on a slow link, which would be taken for lost in their turn.
func (r route) guessed() bool { return r.to != nil && r.to.Linked() && !r.to.Modern() }

// New returns Proposals with nothing pending.
func New(table *peers.Table, log Sequencer) *Proposals { return &Proposals{peers: table, log: log} }

// findRoute prefers the coordinator, and otherwise a peer that has one.
func (ps *Proposals) findRoute() route {
	if ps.peers.Epoch() == nil {
		return route{}
	}
	epoch := ps.peers.Epoch().Number
	if ps.log.Leading() {
		return route{nil, wire.KindForward, epoch, ps.log.Phase()}
	}
	if p := ps.peers.Followed(ps.log.Phase()); p != nil {
		return route{p, wire.KindForward, epoch, p.Beat().Phase}
	}
	for _, p := range ps.peers.All() {
		if p.Voting() && p.Beat().Led {
			return route{p, wire.KindRelay, epoch, p.Beat().Phase}
		}
	}
	return route{}
}

// Routed reports whether there is a way to a coordinator.
func (ps *Proposals) Routed() bool { return ps.findRoute() != route{} }

// Idle reports whether nothing is pending.
func (ps *Proposals) Idle() bool { return len(ps.pending) == 0 }

// Full reports whether so much is pending that users' commands should wait.
func (ps *Proposals) Full() bool { return len(ps.pending) >= maxPending || ps.bytes >= maxPendingBytes }

// InSpan reports whether the ledger would take another bundle, even if that overtook the
// oldest pending one.
func (ps *Proposals) InSpan() bool {
	return ps.Idle() || ps.sequence+1-ps.pending[0].bundle.ID().Sequence < ledger.SessionSpan
}

// Propose sends off a bundle of commands, and returns its sequence. An empty one serves
// as a barrier: when it commits, so has all that was decided before it was proposed.
func (ps *Proposals) Propose(commands []ledger.Command) uint64 {
	return ps.add(ledger.Pack(ps.nextID(), commands))
}

// ProposeChange is Propose for a configuration.
func (ps *Proposals) ProposeChange(c members.Configuration) uint64 {
	return ps.add(ledger.PackChange(ps.nextID(), c))
}

// ProposeRaise is Propose for a later version of the protocol.
func (ps *Proposals) ProposeRaise(r ledger.Raise) uint64 {
	return ps.add(ledger.PackRaise(ps.nextID(), r))
}

// ProposeBid is Propose for a term.
func (ps *Proposals) ProposeBid(b ledger.Bid) uint64 { return ps.add(ledger.PackBid(ps.nextID(), b)) }

func (ps *Proposals) nextID() ledger.ID {
	ps.sequence++
	return ledger.ID{Origin: ps.peers.Self().Incarnation, Session: ps.peers.Session(), Sequence: ps.sequence}
}

func (ps *Proposals) add(b ledger.Packed) uint64 {
	ps.Reroute()
	ps.pending, ps.bytes = append(ps.pending, pending{bundle: b}), ps.bytes+len(b)
	if ps.submit(&ps.pending[len(ps.pending)-1]); len(ps.pending) == 1 {
		ps.awaitOldest()
	}
	return ps.sequence
}

func (ps *Proposals) awaitOldest() {
	if !ps.Idle() {
		// It travels to the coordinator, and then from there.
		ps.retry.Start(ps.peers.Now(), timing.TicksFor(2*len(ps.pending[0].bundle)))
	}
}

func (ps *Proposals) submit(b *pending) {
	switch {
	case ps.log.Leading():
		ps.log.Enqueue(b.bundle)
	case ps.route.to != nil:
		if b.digest == (rounds.Value{}) {
			b.digest = ledger.Digest(b.bundle)
		}
		ps.route.to.Send(wire.Message{Kind: ps.route.kind, Value: b.digest, Data: b.bundle})
	}
}

// Reroute sends all pending bundles again if the way to the coordinator has changed.
func (ps *Proposals) Reroute() {
	if to := ps.findRoute(); to != ps.route {
		ps.route = to
		for i := range ps.pending {
			ps.pending[i].suspect = false
			ps.submit(&ps.pending[i])
		}
		ps.awaitOldest()
	}
}

// Tick sends the bundles again that seem lost.
func (ps *Proposals) Tick() {
	lost := !ps.Idle() && !ps.pending[0].overtaken && ps.retry.Due(ps.peers.Now(), ps.route.to.Echo())
	for i := range ps.pending {
		if b := &ps.pending[i]; b.overtaken || (i == 0 && lost) {
			b.overtaken, b.suspect, b.repeated = false, false, true
			ps.submit(b)
		} else if lost && !ps.route.guessed() {
			b.suspect = true
		}
	}
}

// Hurry has the oldest sent again at the next tick, for when a peer has come back.
func (ps *Proposals) Hurry() { ps.retry.Hurry(ps.peers.Now()) }

// Withdraw empties a pending bundle. A copy that is under way may still commit in
// its place, as the ledger takes whichever comes first.
func (ps *Proposals) Withdraw(sequence uint64) {
	for i := range ps.pending {
		if old := ps.pending[i]; old.bundle.ID().Sequence == sequence {
			ps.pending[i] = pending{bundle: ledger.Pack(old.bundle.ID(), nil), overtaken: old.overtaken, suspect: old.suspect}
			ps.bytes += len(ps.pending[i].bundle) - len(old.bundle)
		}
	}
}

// OnForward takes in another replica's bundles. A coordinator queues them, and a follower
// passes them on to its coordinator if it is asked to.
func (ps *Proposals) OnForward(m *wire.Message) {
	if !ps.log.Leading() {
		if p := ps.peers.Followed(ps.log.Phase()); p != nil && m.Kind == wire.KindRelay {
			p.Send(wire.Message{Kind: wire.KindForward, Value: m.Value, Data: m.Data})
		}
	} else if ledger.Genuine(m.Value, m.Data) {
		for b := range ledger.Bundles(m.Data) {
			ps.log.Enqueue(b)
		}
	}
}

func (ps *Proposals) find(id ledger.ID) int {
	return slices.IndexFunc(ps.pending, func(b pending) bool { return b.bundle.ID() == id })
}

// Settle notes that a bundle has committed, and reports whether it was pending here.
func (ps *Proposals) Settle(id ledger.ID) bool {
	i := ps.find(id)
	if i < 0 {
		return false
	}
	ps.bytes -= len(ps.pending[i].bundle)
	for earlier := range i {
		b := &ps.pending[earlier]
		b.overtaken = b.overtaken || (!b.repeated && !ps.pending[i].repeated)
	}
	if ps.pending = slices.Delete(ps.pending, i, i+1); i == 0 {
		for later := range ps.pending {
			b := &ps.pending[later]
			b.overtaken = b.overtaken || b.suspect
		}
		ps.retry.Served(ps.peers.Now())
		ps.awaitOldest()
	}
	return true
}

// Covered returns the pending bundles that a snapshot's ledger has taken already.
func (ps *Proposals) Covered(l *ledger.Ledger) (covered []ledger.Packed) {
	if logged, known := l.Session(ps.peers.Self().Incarnation); !known || logged > ps.peers.Session() {
		return nil // the ledger has no record of this start, and cannot tell
	}
	for _, b := range ps.pending {
		if !l.Admits(b.bundle.ID()) {
			covered = append(covered, b.bundle)
		}
	}
	return covered
}
