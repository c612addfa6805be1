package transport

import (
	"log/slog"

	"github.com/heardof/heardof/log"
)

// SetClaim sets all that this node says of itself. The cluster may be any, or
// zero, and binds open lanes as with [Transport.SetCluster]. A new member or
// session drops every connection and queue, as with [Transport.SetSelf]. A call
// that changes nothing is cheap.
func (t *Transport) SetClaim(c log.Claim) {
	if c != *t.self.Load() {
		t.amend(func(own *log.Claim) { *own = c })
	}
}

// SetSelf gives this node a new incarnation. It drops every connection and all
// that is queued, so that no message travels under an incarnation other than the
// one that sent it, and dials again. It does not wait for callbacks. The ID
// cannot change: a call that tries is logged and ignored.
func (t *Transport) SetSelf(m log.Member) { t.amend(func(own *log.Claim) { own.Member = m }) }

// SetCluster sets the cluster that this node belongs to. It binds open lanes
// too: what is sent from now on is not delivered to a node of another cluster,
// and what such a node sends is not delivered here.
func (t *Transport) SetCluster(id log.ClusterID) {
	if id != t.clusterID() {
		t.amend(func(own *log.Claim) { own.Cluster = id })
	}
}

func (t *Transport) amend(change func(*log.Claim)) {
	t.mu.Lock()
	old := *t.self.Load()
	own := old
	change(&own)
	if own.Member.ID != old.Member.ID {
		t.mu.Unlock()
		t.reports.log(slog.LevelError, "a node cannot change its ID", "", "id", old.Member.ID, "new", own.Member.ID)
		return
	}
	defer t.mu.Unlock()
	t.self.Store(&own)
	if sameStart(own, old) || t.ctx.Err() != nil {
		return
	}
	next := roster{}
	for id, p := range t.roster() {
		p.cancel(errReplaced)
		next[id] = t.newPeer(p.contact)
	}
	t.publish(next)
}

func (t *Transport) clusterID() log.ClusterID { return t.self.Load().Cluster }

// claimTo returns what to tell p. If p is left over from an earlier start of this
// node, current is false, and p must not hear of the later start's cluster.
func (t *Transport) claimTo(p *peer) (own log.Claim, current bool) {
	if own := *t.self.Load(); sameStart(own, p.self) {
		return own, true
	}
	return p.self, false
}

func sameStart(a, b log.Claim) bool { return a.Member == b.Member && a.Session == b.Session }
