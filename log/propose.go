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
	route    route // where they were last sent
}

type pendingBundle struct {
	bundle bundle
	digest rounds.Value // worked out when first forwarded
	retry  retry
}

// route is the way to the coordinator. The zero route is none.
type route struct {
	to    string
	kind  Kind
	phase uint64
}

// route prefers the coordinator, and otherwise a peer that has one.
func (r *Replica) route() route {
	if r.lead != nil {
		return route{r.cfg.ID, KindForward, r.phase}
	}
	if p := r.followed(); p != nil {
		return route{p.ID, KindForward, r.phase}
	}
	for _, p := range r.peers {
		if r.linked(p) && p.beat.Led {
			return route{p.ID, KindRelay, p.beat.Phase}
		}
	}
	return route{}
}

// CanPropose reports whether [Replica.Propose] may be called now. While it is
// false, commands gather at the caller: that is how batches grow under load,
// and such commands are certainly not applied.
func (r *Replica) CanPropose() bool {
	p := &r.proposals
	switch {
	case !r.running() || r.epoch == nil || len(p.pending) >= maxPending || p.bytes >= maxPendingBytes:
		return false
	case len(p.pending) > 0 && p.sequence+1-p.pending[0].bundle.id().sequence >= sessionSpan:
		return false
	case r.lead != nil:
		return r.canOpenSlot()
	default:
		return r.route() != route{}
	}
}

// Propose copies commands into one bundle, to be committed once and in order.
// It returns the number by which [Bundle.Own] will name it. Commands may total
// [BundleBytes], or be a single one of up to [MaxCommand] bytes.
func (r *Replica) Propose(commands [][]byte) uint64 {
	p := &r.proposals
	r.routeProposals()
	p.sequence++
	b := newBundle(bundleID{r.identity.Self.Incarnation, r.identity.Session, p.sequence}, commands)
	p.pending = append(p.pending, pendingBundle{bundle: b})
	p.bytes += len(b)
	last := &p.pending[len(p.pending)-1]
	last.retry.start(r.now)
	r.submit(last)
	return p.sequence
}

func (r *Replica) submit(b *pendingBundle) {
	switch to := r.proposals.route; {
	case r.lead != nil:
		r.enqueue(b.bundle)
	case to.to != "" && to.to != r.cfg.ID:
		if b.digest == (rounds.Value{}) {
			b.digest = digest(b.bundle)
		}
		r.send(to.to, Message{Kind: to.kind, Value: b.digest, Data: b.bundle})
	}
}

// routeProposals sends all pending bundles again when the route has changed.
func (r *Replica) routeProposals() {
	p := &r.proposals
	if to := r.route(); to != p.route {
		p.route = to
		for i := range p.pending {
			p.pending[i].retry.start(r.now)
			r.submit(&p.pending[i])
		}
	}
}

func (r *Replica) tickProposals() {
	for i := range r.proposals.pending {
		if b := &r.proposals.pending[i]; b.retry.expired(r.now) {
			r.submit(b)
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
		r.send(p.ID, Message{Kind: KindForward, Value: m.Value, Data: m.Data})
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
	p.pending = slices.Delete(p.pending, i, i+1)
	return id.sequence
}
