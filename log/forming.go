package log

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A cluster forms in two steps. A founder that hears from all the others
// pledges itself, durably and for good, to that set of incarnations. When it
// learns that all have made the same pledge, the cluster has formed.
//
// Since a directory pledges once, it belongs to at most one cluster; and since
// all founders must pledge, empty directories can never found a second cluster
// while any old one is among them. One that meets a formed cluster instead takes
// that cluster for its own, and applies to join it.
type forming struct {
	ids       []string // whom to greet, sorted; a founder's own ID is among them
	algorithm string
	founding  bool      // this replica may found a cluster with them
	founders  []founder // by position in ids
	problem   error     // with a cluster that it has met
	objector  string    // the member of that cluster which it met
	notBefore uint64    // it makes no pledge before this tick

	// foreign are members of a cluster that dials this node but is not its own,
	// and dialledBy says why not.
	foreign   []Member
	dialledBy error
}

type founder struct {
	incarnation Incarnation
	pledge      ClusterID
	heardAt     uint64
	problem     error
}

func (r *Replica) startForming() error {
	h := r.hello()
	f := &forming{ids: h.Founders, algorithm: h.Algorithm, founders: make([]founder, len(h.Founders))}
	r.forming, f.founding = f, !h.Seeking
	if !f.founding {
		return nil
	}
	// The founders may all have lost their directories, so they give members that
	// joined later time to dial in. One founder is far more easily lost than
	// several, and waits for the slowest dial.
	if f.notBefore = r.cfg.RedialTicks / 3; len(h.Founders) == 1 {
		f.notBefore = SuspectTicks + r.cfg.RedialTicks
	}
	if !slices.Contains(h.Founders, r.cfg.ID) {
		return fmt.Errorf("%q is not among the founders %s", r.cfg.ID, strings.Join(h.Founders, ", "))
	}
	_, err := r.machine(h.Algorithm, len(h.Founders))
	return err
}

// Introduce gives the ID of a member of the cluster that this replica is to join.
func (r *Replica) Introduce(id string) {
	if f := r.forming; f != nil && !f.founding && !slices.Contains(f.ids, id) && len(f.ids) < MaxMembers {
		f.ids = append(slices.Clip(f.ids), id)
		r.greet(id)
	}
}

func (r *Replica) hello() *Hello {
	pledged := &r.identity.Founding
	if len(pledged.Founders) == 0 {
		seeking := r.cfg.Mode != Found || !r.cfg.Cluster.IsZero()
		return &Hello{Founders: r.cfg.Founders, Algorithm: r.cfg.Algorithm, Seed: r.snapshots.current.Sum, Seeking: seeking}
	}
	h := &Hello{Algorithm: pledged.Algorithm, Seed: pledged.Seed, Pledge: pledged.cluster()}
	for _, m := range pledged.Founders {
		h.Founders = append(h.Founders, m.ID)
		h.Incarnations = append(h.Incarnations, m.Incarnation)
	}
	return h
}

// greet tells a founder where this replica stands, once that is durable.
func (r *Replica) greet(id string) {
	if id != r.cfg.ID && r.running() && r.disk.passed(r.disk.identityGate) {
		r.tell(Member{ID: id}, Message{Kind: KindHello, Hello: r.hello()})
	}
}

func (r *Replica) greetFounders() {
	if r.forming == nil {
		for _, p := range r.peers {
			r.sendRoster(p)
		}
		return
	}
	for _, id := range r.forming.ids {
		r.greet(id)
	}
	r.tryForming()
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
	if h == nil || h.Seeking || !r.forming.founding || from.ID == r.cfg.ID {
		return
	}
	i := slices.Index(r.forming.ids, from.ID)
	if i < 0 {
		if slices.Contains(h.Founders, r.cfg.ID) {
			r.greet(from.ID) // so that it sees the disagreement
		}
		return
	}
	if r.forming.objector == from.ID { // it has left the cluster that was in the way
		r.forming.problem, r.forming.objector, r.out.Changed = nil, "", true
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
	r.tryForming()
}

// objection returns why no cluster can be formed with the sender of h, or nil.
func (r *Replica) objection(from Member, h *Hello) error {
	f, self, pledge := r.forming, r.identity.Self, r.identity.Founding.cluster()
	const remedy = "no cluster has formed, so empty every founder's directory and start again"
	i := slices.Index(h.Founders, self.ID)
	switch {
	case !slices.Equal(h.Founders, f.ids):
		return fmt.Errorf("the founders disagree on the members: %q has %s, but %q has %s",
			self.ID, strings.Join(f.ids, ", "), from.ID, strings.Join(h.Founders, ", "))
	case h.Algorithm != f.algorithm:
		return fmt.Errorf("the founders disagree on the algorithm: %q has %s, but %q has %s", self.ID, f.algorithm, from.ID, h.Algorithm)
	case h.Seed != r.snapshots.current.Sum:
		return fmt.Errorf("%q and %q were not restored from the same backup; every founder needs it", self.ID, from.ID)
	case i >= 0 && i < len(h.Incarnations) && h.Incarnations[i] != self.Incarnation:
		return fmt.Errorf("%q began forming with another data directory for %q; if %s", from.ID, self.ID, remedy)
	case !pledge.IsZero() && !slices.Contains(r.identity.Founding.Founders, from):
		return fmt.Errorf("%q changed its data directory during forming; if %s", from.ID, remedy)
	case h.Pledge != pledge && !h.Pledge.IsZero() && !pledge.IsZero():
		return fmt.Errorf("%q is pledged to another cluster, %s; if %s", from.ID, h.Pledge, remedy)
	}
	return nil
}

func (r *Replica) tryForming() {
	f, pledge := r.forming, r.identity.Founding.cluster()
	if !f.founding || f.problem != nil || (pledge.IsZero() && r.now < f.notBefore) {
		return
	}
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
		r.identity.Founding = Founding{Founders: members, Algorithm: f.algorithm, Seed: r.snapshots.current.Sum}
		r.storeIdentity()
	} else if r.disk.passed(r.disk.identityGate) {
		r.founded = true
		r.form()
	}
}

func (r *Replica) form() {
	r.forming, r.identity.Formed = nil, true
	r.ledger.found(&r.identity.Founding)
	r.advanceEpoch()
	r.noteConfiguration()
}

func (r *Replica) describeForming(st *Status) {
	f := r.forming
	problems := []error{f.problem}
	switch pin := r.cfg.Cluster; {
	case f.founding:
	case f.dialledBy != nil:
		st.Obstacle = f.dialledBy
	case !pin.IsZero() && r.snapshots.current.Slot != 0:
		st.Obstacle = fmt.Errorf("this directory was restored from a backup, which founds a new cluster, but the node is pinned to cluster %s; remove the pin", pin)
	case !pin.IsZero():
		st.Obstacle = fmt.Errorf("this node is pinned to cluster %s and founds no other, but has met no member of it; start one, or give its address", pin)
	case r.cfg.Mode == Rejoin:
		st.Obstacle = errors.New("this node has lost its data and founds no cluster, but has met no member of its own; " +
			"start one, or if none has its data, restore a backup into empty directories")
	}
	if f.founding {
		st.Configuration.Algorithm = f.algorithm
		for i, other := range f.founders {
			st.Configuration.Places = append(st.Configuration.Places, Place{Member{ID: f.ids[i]}, Voter})
			if f.ids[i] != r.cfg.ID && (other.incarnation == 0 || other.problem != nil) {
				st.Awaited = append(st.Awaited, f.ids[i])
			}
			problems = append(problems, other.problem)
		}
	}
	if i := slices.IndexFunc(problems, func(err error) bool { return err != nil }); i >= 0 {
		st.Problem = fmt.Errorf("the cluster cannot form: %w", problems[i])
	}
}
