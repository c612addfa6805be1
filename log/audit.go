package log

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/heardof/heardof/log/internal/standing"
)

// Audit is a running sum of hashes over what a state machine has done.
//
// It is sent by field position: only add fields, at the end.
type Audit struct {
	// Sum covers the commands after index Basis, up to Index. Basis is zero
	// unless some commands were applied before a restart and not seen again.
	Basis, Index, Sum uint64
}

// Span is the commands after one index, up to another.
type Span struct{ After, UpTo uint64 }

// audits are this replica's recent sums. Heartbeats carry the latest, and the
// receiver compares it with its own at the same index. Only the difference
// between two sums has to stay the same, so they need not have the same basis.
type audits struct {
	latest  Audit
	recent  []Audit
	lineage uint64
}

// comparison is how one peer's sums compare with this replica's.
type comparison struct {
	awaited Audit  // the peer's, at an index not yet reached here
	lineage uint64 // the peer's
	begun   bool
	offset  uint64
	last    uint64 // the index last compared
	agreed  Span   // over which they were the same, before any difference
	differs Span   // in which they were not; zero if there is none
}

// Audited gives the sum after a [Commit] that changed it. Anew says that it
// comes from a snapshot, and so does not continue the last.
func (r *Replica) Audited(a Audit, anew bool) {
	all := &r.audits
	if anew || a.Basis != all.latest.Basis {
		all.recent = all.recent[:0]
		all.lineage++
		for _, p := range r.peers {
			p.audit = comparison{}
		}
	}
	if len(all.recent) >= 2*maxAudits {
		all.recent = slices.Delete(all.recent, 0, maxAudits)
	}
	all.latest, all.recent = a, append(all.recent, a)
}

// compare runs for each heartbeat of p.
func (r *Replica) compare(p *peer) {
	c := &p.audit
	if unlike := p.beat.Version != r.cfg.FSMVersion; unlike || c.lineage != p.beat.Lineage {
		if *c = (comparison{lineage: p.beat.Lineage}); unlike {
			return
		}
	}
	if c.awaited.Index <= r.audits.latest.Index {
		r.compareAt(p, c.awaited)
		c.awaited = p.beat.Audit
		r.compareAt(p, c.awaited)
	}
	backed := p.beat.Confirmed
	if c.differs.UpTo != 0 && backed.After <= c.differs.After && c.differs.UpTo <= backed.UpTo && !r.cfg.TolerateDivergence {
		r.end(standing.Diverged, "a majority, %q among them, got other results or another state from the commands at indexes %d to %d; "+
			"mend the cause, then empty the node's directory and any data of its state machine",
			p.ID, c.differs.After+1, c.differs.UpTo)
	}
}

func (r *Replica) compareAt(p *peer, theirs Audit) {
	c, recent := &p.audit, r.audits.recent
	i := sort.Search(len(recent), func(i int) bool { return recent[i].Index >= theirs.Index })
	if i == len(recent) || recent[i].Index != theirs.Index || theirs.Index <= c.last {
		return
	}
	own := recent[i]
	if !c.begun && (own.Basis != 0 || theirs.Basis != 0) {
		c.offset, c.agreed.After = own.Sum-theirs.Sum, own.Index
	}
	switch offset := own.Sum - theirs.Sum; {
	case offset == c.offset && c.differs.UpTo == 0:
		c.agreed.UpTo = theirs.Index
	case offset == c.offset:
	case c.differs.UpTo == 0 || p.beat.Confirmed.After > c.differs.After:
		// A later difference takes the place of one that no majority can speak to.
		c.differs, r.out.Changed = Span{c.last, theirs.Index}, true
	}
	c.begun, c.offset, c.last = true, own.Sum-theirs.Sum, theirs.Index
}

// confirmed returns the latest span over which a majority of voters has this replica's sum.
//
// Others stop on that, so a replica that tolerates divergence confirms nothing:
// it is the new release in an upgrade, and would stop the old one.
func (r *Replica) confirmed() Span {
	if r.cfg.TolerateDivergence {
		return Span{}
	}
	agreed := make([]Span, 0, MaxMembers)
	if r.epoch.seated {
		agreed = append(agreed, Span{UpTo: r.audits.latest.Index})
	}
	for _, p := range r.peers {
		if p.seated {
			agreed = append(agreed, p.audit.agreed)
		}
	}
	majority := len(r.epoch.voters)/2 + 1
	if len(agreed) < majority {
		return Span{}
	}
	slices.SortFunc(agreed, func(a, b Span) int { return cmp.Compare(b.UpTo, a.UpTo) })
	all := Span{UpTo: agreed[majority-1].UpTo}
	for _, s := range agreed[:majority] {
		all.After = max(all.After, s.After)
	}
	return all
}

// divergence describes a difference from some peer, or returns nil.
func (r *Replica) divergence() error {
	for _, p := range r.peers {
		if c := &p.audit; c.differs.UpTo != 0 && r.alive(p) {
			return fmt.Errorf("the state machines of %q and %q differ over the commands at indexes %d to %d", r.cfg.ID, p.ID, c.differs.After+1, c.differs.UpTo)
		}
	}
	return nil
}
