package log

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/codec"
)

// A cluster forms in two steps. A founder that hears from all the others
// pledges itself, durably and for good, to that set of incarnations. When it
// learns that all have made the same pledge, the cluster has formed.
//
// Since a directory pledges once, it belongs to at most one cluster; and since
// all founders must pledge, empty directories can never found a second cluster
// while any old one is among them.
type forming struct {
	ids       []string // sorted, this replica included
	algorithm string
	founders  []founder // by position in ids
}

type founder struct {
	incarnation Incarnation
	pledge      ClusterID
	heardAt     uint64
	problem     error
}

func clusterID(founders []Member, algorithm string) ClusterID {
	if len(founders) == 0 {
		return ClusterID{}
	}
	sum := sha256.Sum256(codec.Append([]byte(algorithm+"\x00"), &founders))
	return ClusterID(sum[:len(ClusterID{})])
}

func (id *Identity) pledge() ClusterID { return clusterID(id.Founders, id.Algorithm) }

func (r *Replica) startForming() error {
	h := r.hello()
	if !slices.Contains(h.Founders, r.cfg.ID) {
		return fmt.Errorf("%q is not among the founders %s", r.cfg.ID, strings.Join(h.Founders, ", "))
	}
	if _, err := r.machine(h.Algorithm, len(h.Founders)); err != nil {
		return err
	}
	r.forming = &forming{ids: h.Founders, algorithm: h.Algorithm, founders: make([]founder, len(h.Founders))}
	return nil
}

func (r *Replica) hello() *Hello {
	id := &r.identity
	if len(id.Founders) == 0 {
		return &Hello{Founders: r.cfg.Founders, Algorithm: r.cfg.Algorithm.Name()}
	}
	h := &Hello{Algorithm: id.Algorithm, Pledge: id.pledge(), Formed: id.Formed}
	for _, m := range id.Founders {
		h.Founders = append(h.Founders, m.ID)
		h.Incarnations = append(h.Incarnations, m.Incarnation)
	}
	return h
}

// greet tells a founder where this replica stands, once that is durable.
func (r *Replica) greet(id string) {
	if id != r.cfg.ID && r.disk.passed(r.disk.identityGate) {
		r.send(id, Message{Kind: KindHello, Hello: r.hello()})
	}
}

func (r *Replica) greetFounders() {
	for _, id := range r.hello().Founders {
		r.greet(id)
	}
	if r.forming != nil {
		r.tryForming()
	}
}

func (r *Replica) tickForming() {
	for i := range r.forming.founders {
		if f := &r.forming.founders[i]; f.incarnation != 0 && r.now-f.heardAt > SuspectTicks {
			*f = founder{}
			r.out.Changed = true
		}
	}
	r.greetFounders()
}

func (r *Replica) onHello(from Member, h *Hello) {
	if h == nil {
		return
	}
	if r.forming == nil {
		if !h.Formed {
			r.greet(from.ID)
		}
		return
	}
	i := slices.Index(r.forming.ids, from.ID)
	if i < 0 || from.ID == r.cfg.ID {
		return
	}
	f := &r.forming.founders[i]
	news := f.incarnation != from.Incarnation
	problem := r.objection(from, h)
	if news || f.pledge != h.Pledge || (problem == nil) != (f.problem == nil) {
		r.out.Changed = true
	}
	*f = founder{incarnation: from.Incarnation, pledge: h.Pledge, heardAt: r.now, problem: problem}
	if news {
		r.greet(from.ID)
	}
	if h.Formed && problem == nil {
		r.form()
		return
	}
	r.tryForming()
}

// objection returns why no cluster can be formed with the sender of h, or nil.
func (r *Replica) objection(from Member, h *Hello) error {
	f, self, pledge := r.forming, r.identity.Self, r.identity.pledge()
	const remedy = "no cluster has formed, so empty every founder's directory and start again"
	i := slices.Index(h.Founders, self.ID)
	replaced := i >= 0 && i < len(h.Incarnations) && h.Incarnations[i] != self.Incarnation
	switch {
	case h.Formed && replaced:
		return fmt.Errorf("cluster %s was formed with another data directory for %q; this one holds none of its votes and cannot stand in for it",
			h.Pledge, self.ID)
	case !slices.Equal(h.Founders, f.ids):
		return fmt.Errorf("the founders disagree on the members: %q has %s, but %q has %s",
			self.ID, strings.Join(f.ids, ", "), from.ID, strings.Join(h.Founders, ", "))
	case h.Algorithm != f.algorithm:
		return fmt.Errorf("the founders disagree on the algorithm: %q has %s, but %q has %s", self.ID, f.algorithm, from.ID, h.Algorithm)
	case replaced:
		return fmt.Errorf("%q began forming with another data directory for %q; if %s", from.ID, self.ID, remedy)
	case !pledge.IsZero() && !slices.Contains(r.identity.Founders, from):
		return fmt.Errorf("%q changed its data directory during forming; if %s", from.ID, remedy)
	case h.Pledge != pledge && (h.Formed || (!h.Pledge.IsZero() && !pledge.IsZero())):
		return fmt.Errorf("%q is pledged to another cluster, %s; if %s", from.ID, h.Pledge, remedy)
	}
	return nil
}

func (r *Replica) tryForming() {
	f, pledge := r.forming, r.identity.pledge()
	members := make([]Member, len(f.ids))
	for i, id := range f.ids {
		other := &f.founders[i]
		switch {
		case id == r.cfg.ID:
			members[i] = r.identity.Self
		case other.incarnation == 0 || other.problem != nil:
			return
		case !pledge.IsZero() && other.pledge != pledge:
			return
		default:
			members[i] = Member{ID: id, Incarnation: other.incarnation}
		}
	}
	if pledge.IsZero() {
		r.identity.Founders, r.identity.Algorithm = members, f.algorithm
		r.storeIdentity()
	} else if r.disk.passed(r.disk.identityGate) {
		r.form()
	}
}

func (r *Replica) form() {
	r.forming, r.identity.Formed = nil, true
	r.storeIdentity()
	if err := r.enterFirstEpoch(); err != nil {
		r.fail("%w", err)
	}
}
