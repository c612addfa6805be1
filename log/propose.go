package log

import (
	"slices"

	"github.com/heardof/heardof/rounds"
)

// proposals are this replica's own bundles. Each is sent to the coordinator
// again and again until it commits; the ledger takes out the repeats.
type proposals struct {
	sequence uint64 // of the latest
	pending  []pendingBundle
	bytes    int
	route    way      // where they were last sent
	patience patience // with the oldest
}

type pendingBundle struct {
	bundle bundle
	digest rounds.Value // worked out when first forwarded
	// Bundles commit in the order of their sending as a rule, so one that has
	// been overtaken is probably lost. A repeated one proves nothing by that.
	overtaken, repeated bool
}

// way leads to the coordinator. The zero way is none.
type way struct {
	to           *peer // nil if this replica coordinates
	kind         Kind
	epoch, phase uint64
}

// route prefers the coordinator, and otherwise a peer that has one.
func (r *Replica) route() way {
	if r.lead != nil {
		return way{nil, KindForward, r.epoch.Epoch, r.phase}
	}
	if p := r.followed(); p != nil {
		return way{p, KindForward, r.epoch.Epoch, p.beat.Phase}
	}
	for _, p := range r.peers {
		if r.voting(p) && p.beat.Led {
			return way{p, KindRelay, r.epoch.Epoch, p.beat.Phase}
		}
	}
	return way{}
}

// CanPropose reports whether [Replica.Propose] may be called now. While it is
// false, commands gather at the caller: that is how batches grow under load,
// and such commands are certainly not applied.
func (r *Replica) CanPropose() bool {
	p := &r.proposals
	if len(p.pending) >= maxPending || p.bytes >= maxPendingBytes || (r.lead != nil && !r.canOpenSlot()) {
		return false
	}
	return r.canBundle()
}

// canBundle reports whether a bundle made now can commit and give its results.
func (r *Replica) canBundle() bool {
	p := &r.proposals
	switch {
	case !r.running() || r.epoch == nil || !r.member() || !r.disk.passed(r.disk.identityGate):
		return false
	case len(p.pending) > 0 && p.sequence+1-p.pending[0].bundle.id().sequence >= sessionSpan:
		return false
	case r.transfer.active() || slices.ContainsFunc(r.peers, func(p *peer) bool { return p.beat.Compacted > r.decided && r.alive(p) }):
		return false // it might come back inside a snapshot
	default:
		return r.route() != way{}
	}
}

// Propose copies commands into one bundle, to be committed once and in order.
// It returns the number by which [Bundle.Own] will name it. Commands may total
// [BundleBytes], or be a single one of up to [MaxCommand] bytes.
func (r *Replica) Propose(commands []Command) uint64 {
	return r.propose(newBundle(r.nextBundle(), commands))
}

func (r *Replica) proposeChange(c Configuration) uint64 {
	return r.propose(newChange(r.nextBundle(), &c))
}

func (r *Replica) nextBundle() bundleID {
	r.proposals.sequence++
	return bundleID{r.identity.Self.Incarnation, r.identity.Session, r.proposals.sequence}
}

func (r *Replica) propose(b bundle) uint64 {
	p := &r.proposals
	r.routeProposals()
	p.pending = append(p.pending, pendingBundle{bundle: b})
	p.bytes += len(b)
	last := &p.pending[len(p.pending)-1]
	if r.submit(last); len(p.pending) == 1 {
		p.awaitOldest(r.now)
	}
	return p.sequence
}

func (p *proposals) awaitOldest(now uint64) {
	if len(p.pending) > 0 {
		// It travels to the coordinator, and then from there.
		p.patience.begin(now, ticksFor(2*len(p.pending[0].bundle)))
	}
}

func (r *Replica) submit(b *pendingBundle) {
	switch w := r.proposals.route; {
	case r.lead != nil:
		r.enqueue(b.bundle)
	case w.to != nil:
		if b.digest == (rounds.Value{}) {
			b.digest = digest(b.bundle)
		}
		r.send(w.to, Message{Kind: w.kind, Value: b.digest, Data: b.bundle})
	}
}

// routeProposals sends all pending bundles again when the route has changed.
func (r *Replica) routeProposals() {
	p := &r.proposals
	if to := r.route(); to != p.route {
		p.route = to
		for i := range p.pending {
			r.submit(&p.pending[i])
		}
		p.awaitOldest(r.now)
	}
}

func (r *Replica) tickProposals() {
	p := &r.proposals
	for i := range p.pending {
		if b := &p.pending[i]; b.overtaken || (i == 0 && r.overdue(&p.patience, p.route.to)) {
			b.overtaken, b.repeated = false, true
			r.submit(b)
		}
	}
}

// withdraw empties a pending bundle. A copy that is under way may still commit in
// its place, as the ledger takes whichever comes first.
func (p *proposals) withdraw(sequence uint64) {
	for i := range p.pending {
		if old := p.pending[i].bundle; old.id().sequence == sequence {
			p.pending[i] = pendingBundle{bundle: newBundle(old.id(), nil)}
			p.bytes += bundleHeader - len(old)
		}
	}
}

func (r *Replica) onForward(m *Message) {
	if r.lead != nil {
		if genuine(m) {
			for b := range bundles(m.Data) {
				r.enqueue(b)
			}
		}
	} else if p := r.followed(); p != nil && m.Kind == KindRelay {
		r.send(p, Message{Kind: KindForward, Value: m.Value, Data: m.Data})
	}
}

// settle returns the sequence of a committed bundle if it is pending here, else zero.
func (r *Replica) settle(id bundleID) uint64 {
	p := &r.proposals
	i := slices.IndexFunc(p.pending, func(b pendingBundle) bool { return b.bundle.id() == id })
	if i < 0 {
		return 0
	}
	p.bytes -= len(p.pending[i].bundle)
	for earlier := range i {
		b := &p.pending[earlier]
		b.overtaken = b.overtaken || (!b.repeated && !p.pending[i].repeated)
	}
	if p.pending = slices.Delete(p.pending, i, i+1); i == 0 {
		p.patience.served(r.now)
		p.awaitOldest(r.now)
	}
	r.bundleSettled(id.sequence)
	return id.sequence
}

// settleSkipped settles the pending bundles that a snapshot holds, and returns
// those that had commands.
func (r *Replica) settleSkipped() (lost []uint64) {
	if find(r.ledger.Sessions, r.identity.Self.Incarnation) == nil || r.outrun() {
		return nil // the snapshot has no record of this start, and cannot tell
	}
	for _, b := range slices.Clone(r.proposals.pending) {
		if id := b.bundle.id(); !r.ledger.admits(id) {
			if r.settle(id); b.bundle.count() > 0 {
				lost = append(lost, id.sequence)
			}
		}
	}
	return lost
}
