package log

import (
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
	notBefore uint64    // it makes no pledge before this tick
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
	r.forming, f.founding = f, r.cfg.Mode == Found || !h.Pledge.IsZero()
	if !f.founding {
		return nil
	}
	// A sole founder has no other to tell it of an existing cluster that has
	// grown since, so it gives the members of one time to dial in.
	if len(h.Founders) == 1 {
		f.notBefore = SuspectTicks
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
		return &Hello{Founders: r.cfg.Founders, Algorithm: r.cfg.Algorithm, Seed: r.snapshots.current.Sum, Seeking: r.cfg.Mode != Found}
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
			r.sendRoster(p.Member)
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

// onStrayBeat acts on the sign that a cluster has a member of this ID.
func (r *Replica) onStrayBeat(from Member) {
	r.forming.notBefore = r.now + SuspectTicks
	r.greet(from.ID)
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
		r.form()
	}
}

// meetCluster acts on the news of a cluster that has formed.
func (r *Replica) meetCluster(from Member, news *Roster) {
	first := news.Founding.configuration()
	if !first.valid() {
		return
	}
	var problem error
	switch pledge, met, seed := r.identity.Founding.cluster(), news.Founding.cluster(), r.snapshots.current; {
	case pledge == met:
	case !pledge.IsZero():
		problem = fmt.Errorf("%q belongs to cluster %s, but this directory is pledged to another", from.ID, met)
	case seed.Slot != 0 && seed.Sum != news.Founding.Seed:
		problem = fmt.Errorf("%q belongs to cluster %s, which is still running; a backup is restored into a new cluster only", from.ID, met)
	case r.cfg.Mode != Join && news.Latest.place(r.cfg.ID).Role == 0:
		problem = fmt.Errorf("%q belongs to cluster %s, but %w", from.ID, met, notAMember(r.cfg.ID))
	}
	if problem != nil {
		r.forming.problem, r.out.Changed = problem, r.out.Changed || r.forming.problem == nil
		return
	}
	r.identity.Founding = news.Founding
	r.form()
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
